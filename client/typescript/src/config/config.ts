import { createPrivateKey, X509Certificate } from "node:crypto";
import { statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { ConfigError } from "../errors.js";
import { MAX_TIMEOUT_SECONDS } from "../limits.js";
import { printable } from "../text.js";
import { loadDescription, type Description } from "./description.js";
import { readText, Section } from "./reader.js";

/** The paths of the cluster's description, and of this client's certificate and key. */
export type Files = Readonly<Record<"cluster" | "certificate" | "key", string>>;

/** A consistent reading of the three files. */
export interface Credentials {
  readonly stamp: string;
  readonly cluster: Description;
  readonly certificate: X509Certificate;
  readonly chainPem: string;
  readonly keyPem: string;
}

/** client.toml, and the files that it names. */
export interface Config {
  readonly files: Files;
  readonly credentials: Credentials;
  /** A `t` of 0 stands for that of the description. */
  readonly floors: Readonly<Record<"t" | "b" | "r", number>>;
  readonly timeout: number;
  readonly state: string;
}

const SETTINGS = [
  "cluster",
  "certificate",
  "key",
  "min_t",
  "min_b",
  "min_r",
  "timeout",
  "state",
  "spool",
];

export const TIMEOUT_RULE = `above 0 and at most ${MAX_TIMEOUT_SECONDS} seconds`;

export function asTimeout(value: unknown): number | undefined {
  return typeof value === "number" && value > 0 && value <= MAX_TIMEOUT_SECONDS ? value : undefined;
}

export function loadConfig(path: string): Config {
  const document = Section.load(path, SETTINGS);
  const beside = (key: string, fallback: string) =>
    resolve(dirname(path), document.text(key, "a path", /^[^\0]*$/, fallback));
  const files = {
    cluster: beside("cluster", "cluster.toml"),
    certificate: beside("certificate", "tls.crt"),
    key: beside("key", "tls.key"),
  };
  return {
    files,
    credentials: loadCredentials(files),
    floors: {
      t: document.integer("min_t", 1, 0),
      b: document.integer("min_b", 0, 0),
      r: document.integer("min_r", 0, 0),
    },
    timeout: document.get("timeout", TIMEOUT_RULE, asTimeout, 30),
    state: beside("state", "state"),
  };
}

/** Changes whenever one of the files does. */
export function stampOf(files: Files): string {
  try {
    const found = [files.cluster, files.certificate, files.key].map((path) => statSync(path));
    return found.map(({ ino, mtimeMs, size }) => [ino, mtimeMs, size]).join();
  } catch {
    return "";
  }
}

export function loadCredentials(files: Files): Credentials {
  const { certificate: certificatePath, key: keyPath } = files;
  const stamp = stampOf(files);
  const cluster = loadDescription(files.cluster);
  const [chainPem, keyPem] = [certificatePath, keyPath].map(readText);
  const shown = printable(certificatePath);
  let certificate: X509Certificate;
  try {
    certificate = new X509Certificate(chainPem);
    if (!certificate.checkPrivateKey(createPrivateKey(keyPem))) throw new Error("another key");
  } catch {
    throw new ConfigError(
      `${shown} and ${printable(keyPath)} are not a PEM certificate and its unencrypted key. Use a matching pair.`,
    );
  }
  if (!cluster.ownerRoots.some((root) => certificate.verify(root.publicKey))) {
    throw new ConfigError(
      `${shown} was not issued by this cluster's owner. Check that the files belong to the same cluster.`,
    );
  }
  return { stamp, cluster, certificate, chainPem, keyPem };
}

/** TLS reports a bad certificate of our own only as a closed socket, so look first. */
export function checkDates({ certificate: { validFrom, validTo } }: Credentials, now: Date): void {
  if (now < new Date(validFrom) || now > new Date(validTo)) {
    throw new ConfigError(
      `This client's certificate is valid from ${validFrom} to ${validTo}, and this clock reads ` +
        `${now.toISOString()}. Renew it, or correct the clock.`,
    );
  }
}
