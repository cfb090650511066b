// How a client reaches its servers.

import { readFileSync } from "node:fs";
import { isIPv4 } from "node:net";
import { createSecureContext } from "node:tls";

import { parseServer, type Server } from "./addresses.js";
import type { Codec } from "./content.js";
import { InvalidArgumentError, quote } from "./errors.js";
import type { Duration } from "./types.js";
import { checkCount, checkFlag, checkName, checkOptions, checkText, ifGiven } from "./wire/checks.js";
import { Coder } from "./wire/coder.js";
import { checkDuration } from "./wire/time.js";

/** Each option that names a variable takes its default from that. */
export interface ClientOptions {
  /**
   * HOST:PORT or unix:PATH; or several, in an array or with commas between them, which must all
   * serve one store (PROMISED_SERVER, or else 127.0.0.1:7411).
   */
  server?: string | readonly string[] | undefined;
  /** Where every promise that this client names lives (PROMISED_NAMESPACE, or else "default"). */
  namespace?: string | undefined;
  /** A bearer token (PROMISED_TOKEN). */
  token?: string | undefined;
  /** A file that holds the token (PROMISED_TOKEN_FILE). */
  tokenFile?: string | undefined;
  /** Uses TLS, and trusts the authorities that Node.js does (PROMISED_TLS). */
  tls?: boolean | undefined;
  /** Uses TLS, and trusts the authorities in this PEM file (PROMISED_TLS_CA). */
  tlsCa?: string | undefined;
  /** The PEM files for mutual TLS (PROMISED_TLS_CLIENT_CERT and PROMISED_TLS_CLIENT_KEY). */
  tlsClientCert?: string | undefined;
  tlsClientKey?: string | undefined;
  /** Lets a token go to another machine with no TLS (PROMISED_PLAINTEXT_TOKEN). */
  plaintextToken?: boolean | undefined;
  /**
   * How long a write or a read is retried before it fails; by default 5 s. Waits, watches and
   * workers are held to this only until the client has reached a server.
   */
  retryFor?: Duration | undefined;
  /** The largest result that the client will fetch; by default 256 MiB. */
  maxResultBytes?: number | undefined;
  /** The memory for unanswered calls, past which new ones fail; by default 256 MiB. */
  maxQueuedBytes?: number | undefined;
  /** Every value that the client writes or reads passes through this. */
  codec?: Codec | undefined;
}

/** @internal */
export interface Settings {
  readonly servers: readonly Server[];
  readonly namespace: string;
  readonly token: string | undefined;
  /** Reads the certificates afresh, since they may have been renewed. Unset without TLS. */
  readonly tls: (() => ReturnType<typeof createSecureContext>) | undefined;
  readonly retryFor: number;
  readonly maxResultBytes: number;
  readonly maxQueuedBytes: number;
  readonly coder: Coder;
}

function text(what: string, given: unknown, variable: string): string | undefined {
  return (ifGiven(what, given, checkText) ?? process.env[variable]) || undefined;
}

/** A word that is neither a yes nor a no counts as `ifUnclear`, which is the safer of the two. */
function flag(what: string, given: unknown, variable: string, ifUnclear: boolean): boolean {
  if (given !== undefined) return checkFlag(what, given);
  const word = process.env[variable] ?? "";
  return /^(1|t|true|y|yes)$/i.test(word) || (ifUnclear && !/^(|0|f|false|n|no)$/i.test(word));
}

function read(path: string): string {
  try {
    const bytes = readFileSync(path);
    // PowerShell's redirection writes UTF-16.
    return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? "utf-16le" : "utf-8").decode(bytes);
  } catch (error) {
    throw new InvalidArgumentError(`cannot read ${quote(path)}: ${(error as NodeJS.ErrnoException).code}`);
  }
}

function readPem(path: string | undefined, what: string): string | undefined {
  if (path === undefined) return undefined;
  const pem = read(path);
  if (pem.includes(`${what}-----`)) return pem;
  throw new InvalidArgumentError(`${quote(path)} holds no ${what} in PEM form`);
}

function tlsOf(options: ClientOptions): Settings["tls"] {
  const ca = text("tlsCa", options.tlsCa, "PROMISED_TLS_CA");
  const cert = text("tlsClientCert", options.tlsClientCert, "PROMISED_TLS_CLIENT_CERT");
  const key = text("tlsClientKey", options.tlsClientKey, "PROMISED_TLS_CLIENT_KEY");
  if (!flag("tls", options.tls, "PROMISED_TLS", true) && !ca && !cert && !key) return undefined;
  if (!cert !== !key) throw new InvalidArgumentError("give the client's certificate and its key, or neither");
  const load = () => {
    const files = {
      ca: readPem(ca, "CERTIFICATE"), cert: readPem(cert, "CERTIFICATE"), key: readPem(key, "PRIVATE KEY"),
    };
    try {
      return createSecureContext(files);
    } catch (error) {
      throw new InvalidArgumentError(`the TLS files cannot be used: ${(error as Error).message}`);
    }
  };
  let context = load();
  return () => {
    try {
      context = load();
    } catch {
      // The files are being replaced, so the last good ones serve.
    }
    return context;
  };
}

function tokenOf(options: ClientOptions): string | undefined {
  const path = text("tokenFile", options.tokenFile, "PROMISED_TOKEN_FILE");
  const fileWins = options.token === undefined && options.tokenFile !== undefined;
  const given = fileWins ? undefined : text("token", options.token, "PROMISED_TOKEN");
  const token = (given ?? (path && read(path)))?.trim();
  if (token === undefined || /^(?!\{)[!-~]{1,512}$/.test(token)) return token;
  throw new InvalidArgumentError(`${given ? "the token" : quote(path ?? "")} must be one word of ` +
    "printable ASCII, as `promisectl token` prints it");
}

function isOnThisMachine({ host }: Server): boolean {
  return host === undefined || host === "localhost" || host === "::1" ||
    (isIPv4(host) && host.startsWith("127."));
}

function limit(what: string, bytes: unknown): number {
  return bytes === undefined ? 256 << 20 : checkCount(what, bytes, 1, Number.MAX_SAFE_INTEGER);
}

/** @internal */
export function settingsOf(options: ClientOptions): Settings {
  checkOptions(options, [
    "server", "namespace", "token", "tokenFile", "tls", "tlsCa", "tlsClientCert", "tlsClientKey",
    "plaintextToken", "retryFor", "maxResultBytes", "maxQueuedBytes", "codec",
  ]);
  const list = Array.isArray(options.server) ? options.server.join(",") : options.server;
  const names = ifGiven("server", list, checkText) ?? (process.env.PROMISED_SERVER || "127.0.0.1:7411");
  const servers = names.split(",").map((name) => name.trim()).filter(Boolean).map(parseServer);
  if (servers.length === 0) throw new InvalidArgumentError("server is empty; give HOST:PORT or unix:PATH");
  const tls = tlsOf(options);
  const token = tokenOf(options);
  const remote = servers.find((server) => !isOnThisMachine(server));
  const plaintext = flag("plaintextToken", options.plaintextToken, "PROMISED_PLAINTEXT_TOKEN", false);
  if (token && remote && !tls && !plaintext) {
    throw new InvalidArgumentError(
      `the token would go to ${quote(remote.name)} unencrypted; give tls or tlsCa, or else plaintextToken`);
  }
  return {
    servers,
    namespace: checkName("namespace", options.namespace ?? (process.env.PROMISED_NAMESPACE || "default")),
    token,
    tls,
    retryFor: checkDuration("retryFor", options.retryFor ?? 5_000),
    maxResultBytes: limit("maxResultBytes", options.maxResultBytes),
    maxQueuedBytes: limit("maxQueuedBytes", options.maxQueuedBytes),
    coder: new Coder(options.codec),
  };
}
