// The build turns the code for hosts into strings, without its comments. See scripts/shrink.js.
declare module "*.py" {
  const source: string;
  export default source;
}

declare module "*.sh" {
  const source: string;
  export default source;
}
