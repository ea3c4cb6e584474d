export type { Application, Outcome, Row, ServerStatus } from "./answers.js";
export { Client } from "./client.js";
export { BohmError, ConnectionError } from "./errors.js";
export type { CallOptions, DumpOptions, Options } from "./options.js";
export type { Value } from "./value.js";
