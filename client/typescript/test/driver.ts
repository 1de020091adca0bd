/** Lets tests/interop call the installed package: one JSON request per line, one reply per line. */

import { createInterface } from "node:readline";
import { Client, InvalidKeyError, QuotaError, StarpirError } from "starpir";

interface Request {
  config: string;
  dataset: string | null;
  method: string;
  args: unknown[];
}

type Methods = Record<string, (...args: unknown[]) => unknown>;

function plain(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  if (Buffer.isBuffer(original)) return original.toString("hex");
  return original instanceof Map ? Object.fromEntries(original) : value;
}

const clients = new Map<string, Client>();
for await (const line of createInterface(process.stdin)) {
  const { config, dataset, method, args } = JSON.parse(line) as Request;
  try {
    const client = clients.get(config) ?? Client.fromConfig(config);
    clients.set(config, client);
    const target = (dataset === null ? client : client.dataset(dataset)) as unknown as Methods;
    console.log(JSON.stringify({ value: (await target[method](...args)) ?? null }, plain));
  } catch (error) {
    if (!(error instanceof StarpirError)) throw error;
    const renews = error instanceof QuotaError ? error.renews.getTime() / 1000 : null;
    const keys =
      error instanceof InvalidKeyError ? { invalid: error.invalid, rows: error.rows } : {};
    console.log(
      JSON.stringify({ error: error.name, message: error.message, renews, ...keys }, plain),
    );
  }
}
for (const client of clients.values()) client.close();
