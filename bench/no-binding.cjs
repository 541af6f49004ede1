// Makes ssh2 run as it does where install scripts are off.
require.extensions[".node"] = () => {
  throw new Error("no native code");
};
