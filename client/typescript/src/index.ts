export { Client } from "./client.js";
export type { GivenCredentials, Settings } from "./config/config.js";
export { Dataset } from "./dataset.js";
export type { Options, Timeout } from "./engine/options.js";
export * from "./errors.js";
export type { Row } from "./formats/bucket.js";
export type { KeyType } from "./formats/keys/rules.js";
export type { DatasetInfo, Lookup, Report, Retrieval } from "./results.js";
export type { Credits, Probe, ServerStatus, Status } from "./status/report.js";
