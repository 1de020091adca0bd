/** The cluster's description, and this client's certificate and key, from files or from memory. */

import { createPrivateKey, X509Certificate } from "node:crypto";
import { statSync } from "node:fs";
import { ConfigError } from "../errors.js";
import { parseDescription, type Description } from "./description.js";
import { fileSource, type Source } from "./sources.js";

export const PARTS = ["cluster", "certificate", "key"] as const;
export type Part = (typeof PARTS)[number];

/** The path of each part. */
export type Files = Readonly<Record<Part, string>>;

/** A consistent reading of the three parts. */
export interface Credentials {
  readonly stamp: string;
  readonly cluster: Description;
  readonly certificate: X509Certificate;
  readonly chainPem: string;
  readonly keyPem: string;
}

/** Changes whenever one of the files does. */
export function stampOf(files: Files): string {
  try {
    const found = PARTS.map((part) => statSync(files[part]));
    return found.map(({ ino, mtimeMs, size }) => [ino, mtimeMs, size]).join();
  } catch {
    return "";
  }
}

export function loadCredentials(files: Files): Credentials {
  return parseCredentials((part) => fileSource(files[part]), stampOf(files));
}

export function parseCredentials(read: (part: Part) => Source, stamp = ""): Credentials {
  const cluster = parseDescription(read("cluster"));
  const [chain, key] = [read("certificate"), read("key")];
  let certificate: X509Certificate;
  try {
    certificate = new X509Certificate(chain.text);
    if (!certificate.checkPrivateKey(createPrivateKey(key.text))) throw new Error("another key");
  } catch {
    throw new ConfigError(
      `${chain.name} and ${key.name} are not a PEM certificate and its unencrypted key. Use a ` +
        `matching pair.${chain.hint || key.hint}`,
    );
  }
  if (!cluster.ownerRoots.some((root) => certificate.verify(root.publicKey))) {
    throw new ConfigError(
      `${chain.name} was not issued by this cluster's owner. Check that the files belong to the same cluster.`,
    );
  }
  return { stamp, cluster, certificate, chainPem: chain.text, keyPem: key.text };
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
