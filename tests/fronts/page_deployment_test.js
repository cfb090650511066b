// The console as it is deployed: on plain HTTP under a name and a path, behind nginx, on two servers
// over PostgreSQL.

"use strict";

const assert = require("node:assert/strict");
const { execFileSync, spawn } = require("node:child_process");
const { once } = require("node:events");
const fs = require("node:fs");
const net = require("node:net");
const path = require("node:path");
const { test } = require("node:test");
const { setTimeout: sleep } = require("node:timers/promises");
const { env, ownHost, serve, tempFolder, times, visit } = require("./page_fixture");

const POSTGRES_PORT = 21_000;
const NGINX_PORT = 21_001;

// Runs a program until the test ends, and returns once `isReady` says so of what it has logged.
async function launch(t, [command, ...words], options, isReady) {
  const child = spawn(command, words, { env, cwd: "/", stdio: ["ignore", "ignore", "pipe"], ...options });
  const ended = once(child, "exit");
  t.after(() => {
    child.kill("SIGQUIT");
    return ended;
  });
  let log = "";
  child.stderr.on("data", (text) => (log += text));
  while (!(await isReady(log))) {
    assert.equal(child.exitCode, null, log);
    await sleep(50);
  }
}

async function startPostgres(t, folder) {
  const initdb = fs.realpathSync(process.env.PROMISED_INITDB);
  // It refuses to run as root.
  const nobody = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  const user = process.getuid() === 0 ? { uid: nobody("-u"), gid: nobody("-g") } : {};
  if (user.uid) fs.chownSync(folder, user.uid, user.gid);
  const data = path.join(folder, "data");
  execFileSync(initdb, ["--no-sync", "--no-locale", "--auth=trust", "--username=test", data], {
    env,
    cwd: "/",
    ...user,
  });
  const postgres = [path.join(path.dirname(initdb), "postgres"), "-D", data];
  await launch(t, [...postgres, "-h", ownHost.ip, "-p", POSTGRES_PORT, "-k", ""], user, (log) =>
    log.includes("ready to accept"),
  );
  return `postgresql://test@${ownHost.ip}:${POSTGRES_PORT}/postgres`;
}

// Its settings are those of docs/deployment.md, under a path.
async function startNginx(t, folder, servers) {
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path .;`);
  fs.writeFileSync(
    path.join(folder, "nginx.conf"),
    `daemon off; master_process off; pid pid; events {}
    http {
      access_log off; ${paths.join(" ")}
      upstream promised_http { ${servers.map(({ url }) => `server ${new URL(url).host};`).join(" ")} }
      server {
        listen ${ownHost.ip}:${NGINX_PORT};
        location /promised/ {
          proxy_pass http://promised_http/;
          proxy_http_version 1.1;
          proxy_set_header Host $http_host;
        }
      }
    }`,
  );
  const listens = () => {
    const probe = net.connect(NGINX_PORT, ownHost.ip);
    return once(probe, "connect").then(
      () => Boolean(probe.destroy()),
      () => false,
    );
  };
  const words = ["nginx", "-g", "user root;", "-e", "stderr", "-p", folder, "-c", "nginx.conf"];
  await launch(t, words, {}, listens);
  return `http://${ownHost.name}:${NGINX_PORT}/promised`;
}

test("ten windows work behind nginx, through the loss of one server and then of both", async (t) => {
  const folder = tempFolder();
  const flags = ["--postgres", await startPostgres(t, folder), "--http-host", ownHost.name];
  const servers = [await serve(t, flags), await serve(t, flags)];
  const url = await startNginx(t, folder, servers);
  const { page, apply, call, work, open, openWindow, shows, press, confirm } = await visit(t, servers[1], {
    url,
  });

  await open({});
  assert.ok(
    (await page.locator("#welcome pre").first().innerText()).includes(`'${url}/v1/create?namespace=default'`),
  );
  assert.equal(await page.evaluate("isSecureContext"), false);
  const children = times(60, (i) => `w/${i + 10}`);
  await apply(
    { op: "create", id: "w" },
    { op: "submit", id: "w/0", parent: "w", queue: "ship", hold: true },
    children.map((id) => ({ op: "create", id, parent: "w" })),
  );
  await work("ship", { reject: "no such street" });

  // The servers take turns to answer, so one is given the other's page token.
  await open({ parent: "w", kind: "deferred", sort: "id" });
  await press("Next");
  await shows("#list", children.slice(50));
  await open({});
  const others = await Promise.all(times(9, () => openWindow({ id: "w" })));
  const allShow = (windows, selector, hasText) =>
    Promise.all(windows.map((each) => each.locator(selector, { hasText }).waitFor()));
  await allShow(others, "#summary", "1 held step below it");
  await press("Retry w/0");
  await confirm(/This will retry 1 step/, /Retried 1 step/);
  await allShow(others, "#summary", "Queue ship has 1 task and no worker");

  servers[0].server.kill("SIGKILL");
  await apply({ op: "resolve", id: "w/10" });
  await allShow(others, 'tr[data-id="w/10"] .mark.fulfilled');
  await open({ id: "w" });
  await press("Cancel w");
  await confirm(/This will cancel 61 promises/, /Cancelled 61 promises/);
  assert.equal((await call("status")).pending, 0);

  const windows = [page, ...others];
  await allShow(windows, "#liveness", /^live$/);
  servers[1].server.kill("SIGSTOP");
  await allShow(windows, "#problem", "Not live");
  servers[1].server.kill("SIGCONT");
  await allShow(windows, "#liveness", /^live$/);
  servers[1].server.kill("SIGKILL");
  await allShow(windows, "#problem", /Not live.*answered 502/);
});
