// A throw-away server for your own tests, under node:test, Vitest or any other runner.

import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { resolve as resolvePath } from "node:path";
import { createInterface } from "node:readline";

import { Client } from "./client.js";
import { UnavailableError } from "./errors.js";
import type { ClientOptions } from "./settings.js";
import { clearTimeout, setTimeout } from "./timers.js";
import { checkFlag } from "./wire/checks.js";
import { randomId } from "./wire/requests.js";

// The server is ended when its standard input closes, and so cannot outlive even a killed test.
const TIED_TO_STDIN = 'exec 3<&0; { read -r _ <&3; kill $$; } >/dev/null 2>&1 & exec "$@"';
const START_TIMEOUT = 30_000;

export interface TestServerOptions {
  /** The server's program; by default PROMISED_PROGRAM, or else that of the package @promised/server, or else `promised` on the PATH. */
  program?: string | undefined;
  /** More flags for it, such as `["--retention", "1s"]`. */
  flags?: readonly string[] | undefined;
  /** Lets each client move its namespace's time with `advance`. */
  testClock?: boolean | undefined;
}

export interface TestServer {
  /** HOST:PORT, for PROMISED_SERVER or `connect`. */
  readonly address: string;
  /** Where it serves HTTP, callback URLs and the console. */
  readonly httpUrl: string;
  /** Makes a client in a namespace of its own, so that tests do not see each other's promises. */
  connect(options?: ClientOptions): Client;
  /** Closes those clients, and ends the server. */
  stop(): Promise<void>;
}

/** Looks for @promised/server from the working folder, and then from the script that Node runs. */
function packagedProgram(): string | undefined {
  for (const file of ["package.json", ...process.argv.slice(1, 2)]) {
    try {
      return createRequire(resolvePath(file)).resolve("@promised/server/bin/promised");
    } catch {
      // It is not installed there.
    }
  }
  return undefined;
}

/** Starts a server that keeps its promises in memory, on free ports of this machine. */
export async function startServer(options: TestServerOptions = {}): Promise<TestServer> {
  const program = options.program ?? (process.env.PROMISED_PROGRAM || packagedProgram() || "promised");
  const flags = ["--in-memory", "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0", ...(options.flags ?? [])];
  if (checkFlag("testClock", options.testClock)) flags.push("--test-clock");
  // The variables of a real deployment must not reach it.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("PROMISED_")));
  const child = spawn("/bin/sh", ["-c", TIED_TO_STDIN, "sh", program, ...flags], { env, stdio: ["pipe", "ignore", "pipe"] });
  const ended = new Promise((resolve) => child.on("close", resolve).on("error", resolve));
  const timeout = setTimeout(() => child.kill("SIGKILL"), START_TIMEOUT);

  let log = "";
  let address: string | undefined;
  for await (const line of createInterface({ input: child.stderr })) {
    log += `${line}\n`;
    if ((address = /listening on ([\d.:]+)/.exec(line)?.[1])) break;
  }
  clearTimeout(timeout);
  if (address === undefined) {
    throw new UnavailableError(`${program} did not start. If it is missing, install @promised/server or set PROMISED_PROGRAM:\n${log}`);
  }
  const handles = [child, child.stdin as Socket, child.stderr.resume() as Socket];
  for (const handle of handles) handle.unref();

  const clients: Client[] = [];
  const plain = { server: address, token: "", tokenFile: "", tls: false, tlsCa: "", tlsClientCert: "", tlsClientKey: "" };
  return {
    address,
    httpUrl: /http:\/\/[\d.:]+/.exec(log)?.[0] ?? "",
    connect(more) {
      const client = new Client({ ...plain, namespace: randomId(), ...more });
      clients.push(client);
      return client;
    },
    async stop() {
      await Promise.all(clients.splice(0).map((client) => client.close()));
      for (const handle of handles) handle.ref();
      child.kill();
      await ended;
    },
  };
}
