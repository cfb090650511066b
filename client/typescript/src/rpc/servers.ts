// The servers that a client tries in turn. A name with several addresses counts as several servers.

import dns from "node:dns";
import { isIP } from "node:net";

import { refuse } from "../wire/checks.js";

export type Server =
  | { readonly name: string; readonly host: string; readonly port: number }
  | { readonly name: string; readonly host?: undefined; readonly path: string };

export function parseServer(name: string): Server {
  const path = /^unix:(?:\/\/(?=\/))?([^\0]+)$/.exec(name)?.[1];
  if (path !== undefined) return { name, path };
  const [, v6, other, digits] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d+)$/i.exec(name) ?? [];
  const host = v6 ?? other;
  const port = Number(digits);
  if (host !== undefined && port >= 1 && port <= 65_535) return { name, host, port };
  return refuse("a server", "HOST:PORT or unix:PATH, such as 127.0.0.1:7411", name);
}

export class ServerList {
  /** How often the list has moved on. */
  failovers = 0;
  readonly #servers: readonly Server[];
  readonly #addresses = new Map<Server, string[]>();
  #server = 0;
  #address = 0;

  constructor(servers: readonly Server[]) {
    this.#servers = servers;
  }

  get current(): Server {
    return this.#servers[this.#server] as Server;
  }

  /** After this many failures in a row, every address has been tried. */
  get round(): number {
    return this.#servers.reduce((sum, server) => sum + (this.#addresses.get(server)?.length ?? 1), 0);
  }

  /** The IP address to try for the current server. A name is looked up once in each round. */
  async address(): Promise<string | undefined> {
    const [server, at] = [this.current, this.#address];
    if (server.host === undefined || isIP(server.host)) return server.host;
    if (at === 0) {
      const found = await dns.promises.lookup(server.host, { all: true });
      this.#addresses.set(server, [...new Set(found.map(({ address }) => address))]);
    }
    return this.#addresses.get(server)?.[at];
  }

  failOver(): void {
    this.failovers++;
    if (++this.#address < (this.#addresses.get(this.current)?.length ?? 1)) return;
    this.#address = 0;
    this.#server = (this.#server + 1) % this.#servers.length;
  }
}
