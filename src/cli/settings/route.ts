// The options that say how a host is reached, as that host's own.
import { resolve } from "node:path";
import { SshArguments } from "../../hosts/formats/ssh-arguments.js";
import type { Host } from "../../hosts/host.js";
import { Inventory } from "../../hosts/inventory.js";
import { type Given, toArguments } from "../options/arguments.js";
import { type ConnectArguments, SSH } from "../options/common.js";

const ROUTE = {
  user: "user",
  jump: "jump",
  identity: "identity",
  "ssh-option": "sshOption",
  "ssh-config": "sshConfig",
};

type Route = NonNullable<Host["ssh"]>;

export function routeIn(options: readonly Given[]): Route {
  const { user, jump, identity = [], sshOption = [], sshConfig } = toArguments(SSH.options, options, []);
  const keys = new SshArguments().read(identity.flatMap((path) => ["-i", path])).applyTo({ name: "" }).ssh;
  return {
    config: sshConfig === undefined || sshConfig === "none" ? sshConfig : resolve(sshConfig),
    options: [
      ...(user ? [`User=${user}`] : []),
      ...(jump ? [`ProxyJump=${jump}`] : []),
      ...(keys?.options ?? []),
      ...sshOption,
    ],
  };
}

/** The first wins. */
export function joinRoutes(first: Route | undefined, second: Route | undefined): Route | undefined {
  const [config, options] = [
    first?.config ?? second?.config,
    [...(first?.options ?? []), ...(second?.options ?? [])],
  ];
  return config === undefined && options.length === 0 ? undefined : { config, options };
}

/** An option wins over what an inventory or `@last` says of a host, but a setting must not. So these move behind that. */
export function settingsUnderHosts<Args extends ConnectArguments>(
  args: Args,
  { hosts, groups, imp, leftOut }: Inventory,
): [Args, Inventory] {
  const route = routeIn(args.settings);
  const given = toArguments(SSH.options, args.given, []);
  const typed = Object.values(ROUTE).map((key) => [key, given[key as keyof typeof given]]);
  const settings = args.settings.filter(([name]) => !(name in ROUTE));
  const described = hosts.map((host) => ({
    ...host,
    ssh: host.ignoresSettings ? host.ssh : joinRoutes(host.ssh, route),
  }));
  return [
    { ...args, ...Object.fromEntries(typed), settings },
    new Inventory(described, groups, imp, leftOut),
  ];
}
