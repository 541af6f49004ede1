import { invalid } from "../../base/errors.js";
import { quoted, words } from "../../base/text.js";

function keywords(text: string): Set<string> {
  return new Set(words(text.toLowerCase()));
}

const FLAGS = keywords(`
  IdentitiesOnly HashKnownHosts TCPKeepAlive BatchMode PasswordAuthentication KbdInteractiveAuthentication
  GSSAPIAuthentication NoHostAuthenticationForLocalhost`);

/** The in-process transport does what these say, or sees from their value that it cannot. */
const HONOURED = keywords(`
  HostName User Port IdentityFile IdentityAgent CertificateFile ProxyJump ProxyCommand HostKeyAlias
  UserKnownHostsFile GlobalKnownHostsFile StrictHostKeyChecking ForwardAgent ConnectTimeout ConnectionAttempts
  ServerAliveInterval ServerAliveCountMax KexAlgorithms Ciphers MACs HostKeyAlgorithms PubkeyAcceptedAlgorithms
  RequiredRSASize AddressFamily BindAddress PubkeyAuthentication PreferredAuthentications SetEnv IgnoreUnknown
  ControlPath ${[...FLAGS].join(" ")}`);

/** These concern terminals, logging, tuning, port forwarding, or a feature that another keyword turns on. */
const IMMATERIAL = keywords(`
  AddKeysToAgent CanonicalDomains CanonicalizeFallbackLocal CanonicalizeMaxDots CanonicalizePermittedCNAMEs
  CASignatureAlgorithms ChannelTimeout Cipher ClearAllForwardings Compression CompressionLevel ControlMaster
  ControlPersist DynamicForward EnableEscapeCommandline EnableSSHKeysign EscapeChar ExitOnForwardFailure
  FingerprintHash ForkAfterAuthentication ForwardX11 ForwardX11Timeout ForwardX11Trusted GatewayPorts
  GSSAPIClientIdentity GSSAPIKexAlgorithms GSSAPIRenewalForcesRekey GSSAPIServerIdentity GSSAPITrustDNS
  HostbasedAcceptedAlgorithms IPQoS KbdInteractiveDevices LocalCommand LocalForward LogLevel LogVerbose
  NumberOfPasswordPrompts ObscureKeystrokeTiming PermitLocalCommand PermitRemoteOpen Protocol RemoteCommand
  RemoteForward RequestTTY RhostsRSAAuthentication RSAAuthentication SecurityKeyProvider SendEnv SessionType
  StdinNull Tag VersionAddendum StreamLocalBindMask StreamLocalBindUnlink SyslogFacility TunnelDevice UpdateHostKeys UseKeychain
  UsePrivilegedPort UseRoaming VisualHostKey WarnWeakCrypto XAuthLocation GSSAPIDelegateCredentials`);

/** Not implemented, which matters only when they are turned on. */
const OFF_BY_DEFAULT = keywords(`
  CanonicalizeHostname CheckHostIP GSSAPIKeyExchange HostbasedAuthentication KnownHostsCommand PKCS11Provider
  ProxyUseFdpass RevokedHostKeys Tunnel VerifyHostKeyDNS`);

const LISTS = keywords("UserKnownHostsFile GlobalKnownHostsFile SetEnv");

const ALIASES = new Map([
  ["challengeresponseauthentication", "kbdinteractiveauthentication"],
  ["pubkeyacceptedkeytypes", "pubkeyacceptedalgorithms"],
  ["hostbasedkeytypes", "hostbasedacceptedalgorithms"],
  ["skeyauthentication", "kbdinteractiveauthentication"],
  ["tisauthentication", "kbdinteractiveauthentication"],
  ["dsaauthentication", "pubkeyauthentication"],
  ["identityfile2", "identityfile"],
  ["keepalive", "tcpkeepalive"],
]);

const TIME = /^(none|(\d+[smhdw]?)+)$/i;
const FORMS = new Map([
  ["port", /^0*([1-9]\d{0,3}|[1-5]\d{4}|6[0-4]\d{3}|65[0-4]\d\d|655[0-2]\d|6553[0-5])$/],
  ["stricthostkeychecking", /^(yes|true|no|false|off|ask|accept-new)$/i],
  ["addressfamily", /^(any|inet6?)$/i],
  ["connecttimeout", TIME],
  ["serveraliveinterval", TIME],
  ["serveralivecountmax", /^\d+$/],
  ["connectionattempts", /^\d+$/],
  ["requiredrsasize", /^\d+$/],
]);

export function canonicalKeyword(word: string): string {
  const keyword = word.toLowerCase();
  return ALIASES.get(keyword) ?? keyword;
}

export function checkValue(
  keyword: string,
  spelling: string,
  [value = "", ...more]: readonly string[],
): void {
  if (more.length > 0 && HONOURED.has(keyword) && !LISTS.has(keyword))
    throw invalid(`${spelling} takes one value`);
  const form = FLAGS.has(keyword) ? /^(yes|true|no|false)$/i : FORMS.get(keyword);
  if (form && !form.test(value)) throw invalid(`${quoted(value)} is not a value for ${spelling}`);
}

export function isOff(value: string): boolean {
  return /^(no|false|none|off)$/i.test(value);
}

/** Whether the in-process transport can serve a host with this setting. A keyword we never heard of says no. */
export function isServable(keyword: string, value: string): boolean {
  return HONOURED.has(keyword) || IMMATERIAL.has(keyword) || (OFF_BY_DEFAULT.has(keyword) && isOff(value));
}
