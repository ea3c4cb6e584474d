// Tokens and TLS, against the real server.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { inspect } from "node:util";

import { Client, type Options } from "bohm-client";

import { brief, collect, connect, resultOf, Server } from "./support.js";

const [shop, admin] = ["shop-secret-".repeat(3), "admin-secret-".repeat(3)];

function certify(server: Server, file: string, name: string): Buffer {
  const command =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=test " +
    `-keyout ${file}.key -out ${file}.crt -addext subjectAltName=${name}`;
  execFileSync("openssl", command.split(" "), { cwd: server.folder, stdio: "pipe" });
  return readFileSync(join(server.folder, `${file}.crt`));
}

const tls = "tls: {certificate: server.crt, key: server.key}\n";

test("a token is sent on every connection, limits its client, and is never shown", async (t) => {
  const server = new Server(t);
  writeFileSync(join(server.folder, "shop"), shop, { mode: 0o600 });
  writeFileSync(join(server.folder, "admin"), admin, { mode: 0o600 });
  const tokens =
    "tokens: {shop: {file: shop, role: call, procedures: [count]}, boss: {file: admin, role: admin}}";
  await server.start(tokens);

  const client = await connect(t, server.address, { token: `${shop}\n` });
  assert.equal(brief(await client.call("echo", [1])), "refused not_permitted");
  await assert.rejects(client.status(), { name: "BohmError", code: "not_permitted" });
  assert.doesNotMatch(inspect(client, { depth: 9, showHidden: true }), /secret/);
  await server.stop("SIGTERM");
  await server.start(tokens);
  assert.equal(resultOf(await client.call("count", [1], { id: "a" })), 1n);
  const boss = await connect(t, server.address, { token: admin });
  assert.equal((await collect(boss.dump("accounts"))).length, 1);

  for (const token of [undefined, "wrong-secret-".repeat(3)]) {
    const stranger = await connect(t, server.address, { token });
    const outcomes = [await stranger.call("count", [1]), await stranger.call("count", [1])];
    assert.deepEqual(outcomes.map(brief), Array(2).fill("refused unauthenticated"));
    assert.doesNotMatch(inspect(outcomes), /-secret/);
    await assert.rejects(stranger.describe(), { code: "unauthenticated" });
  }
});

test("TLS carries calls and dumps, and only to a server that the authority vouches for", async (t) => {
  const server = new Server(t);
  const [ca, other] = [
    certify(server, "server", "IP:127.0.0.1"),
    certify(server, "other", "IP:127.0.0.1"),
  ];
  const { address } = await server.start(tls);

  const client = await connect(t, address, { tls: { ca } });
  const blob = new Uint8Array(500_000).fill(7);
  resultOf(await client.call("put", ["things", { id: 1, blob }]));
  assert.deepEqual((await collect(client.dump("things")))[0]?.blob, blob);

  const untrusted = { code: "unreachable", message: /self.signed/ };
  await assert.rejects(Client.connect(address, { tls: true }), untrusted);
  await assert.rejects(Client.connect(address, { tls: { ca: other } }), untrusted);
  await assert.rejects(
    Client.connect(address.replace("127.0.0.1", "localhost"), { tls: { ca } }),
    /does not match/,
  );
  assert.equal(brief(await (await connect(t, address)).call("count", [1])), "refused tls_required");
});

test("a certificate for a name does not hold for its address", async (t) => {
  const server = new Server(t);
  const options = { tls: { ca: certify(server, "server", "DNS:localhost").toString() } };
  const { address } = await server.start(tls);
  await assert.rejects(Client.connect(address, options), /does not match/);
  const client = await connect(t, address.replace("127.0.0.1", "localhost"), options);
  resultOf(await client.call("count", [1]));
});

test("a mistake in the options never leads to a connection without TLS", async (t) => {
  const { address } = await new Server(t).start();
  const mistakes: [unknown, RegExp][] = [
    [{ tls: true }, /cannot reach/],
    [{ tsl: true }, /no option "tsl"/],
    [{ tls: { ca: "server.crt" } }, /content of a PEM file/],
    [{ tls: { rejectUnauthorized: false } }, /no option/],
    [{ tls: "" }, /must be an object/],
    [{ maxHeldCalls: 0 }, /maxHeldCalls must be a whole number from 1/],
  ];
  for (const [options, message] of mistakes)
    await assert.rejects(Client.connect(address, options as Options), message);
  for (const list of ["127.0.0.1", `${address},`, "127.0.0.1:65536", "::1:7411"]) {
    await assert.rejects(Client.connect(list), /bad server address/);
  }
});
