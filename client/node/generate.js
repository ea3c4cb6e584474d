// Compiles schema/wire.capnp to src/generated/wire.ts.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";

import { compileAll } from "capnp-es/compiler";

const schema = "../../schema";
const capnp = (...args) =>
  execFileSync("capnp", args, { cwd: schema, env: { PATH: process.env.PATH } });

const request = capnp("compile", "-o-", "wire.capnp");
const { files } = await compileAll(request, { ts: true });

// capnp-es leaves out the constants of a file.
const source = readFileSync(`${schema}/wire.capnp`, "utf8");
const constants = Array.from(
  source.matchAll(/^const (\w+)/gm),
  ([, name]) => `export const ${name} = ${capnp("eval", "wire.capnp", name).toString().trim()};\n`,
);

// Its classes would not pass this project's stricter checks.
const text = ["// @ts-nocheck\n", files.get("wire.ts"), ...constants].join("");
mkdirSync("src/generated", { recursive: true });
writeFileSync("src/generated/wire.ts", text);
