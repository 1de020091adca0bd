/** URLs, under the syntax- and scheme-based normalisation of RFC 3986, section 6.2. */

import { InvalidKeyError } from "../../errors.js";
import { MAX_KEY_BYTES } from "../../limits.js";
import { canonicalDomain } from "./domain.js";
import { byEquality } from "./grammar.js";
import { address } from "./ip.js";

// Scheme, user, host, port, path and query. The built-in URL follows other rules.
const PARTS =
  /^([a-z][a-z\d+.-]*):\/\/(?:([^/?#]*)@)?(\[[^/?#@\]]*\]|[^/?#@:]*)(?::(\d*))?(\/[^?#]*)?(\?[^#]*)?(?:#.*)?$/is;
// An escape, or a character that a URL may hold only as one.
const ESCAPE = /%([\dA-Fa-f]{2})|[^\w.~:/?[\]@!$&'()*+,;=-]/gu;
const UNRESERVED = /[\w.~-]/;
const DEFAULT_PORTS = new Set(["http:80", "https:443", "ws:80", "wss:443", "ftp:21"]);

const invalid = () =>
  new InvalidKeyError(
    "it is not a URL with a scheme and a host: write one such as https://bad.example/login",
  );

function canonicalHost(host: string): string {
  try {
    if (host.startsWith("[")) return `[${address(host)[1].toString(16)}]`;
    return canonicalDomain(decodeURIComponent(host));
  } catch (error) {
    throw error instanceof InvalidKeyError || error instanceof URIError ? invalid() : error;
  }
}

function escaped(text: string): string {
  return text.replace(ESCAPE, (whole, digits?: string) => {
    if (!digits) return encodeURIComponent(whole);
    const character = String.fromCharCode(parseInt(digits, 16));
    return UNRESERVED.test(character) ? character : whole.toUpperCase();
  });
}

function withoutDots(path: string): string {
  const kept: string[] = [];
  for (const segment of path.split("/").slice(1)) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  if (/\/\.\.?$/.test(path)) kept.push("");
  return `/${kept.join("/")}`;
}

export const URLS = byEquality((text) => {
  const parts = Buffer.byteLength(text) <= MAX_KEY_BYTES && PARTS.exec(text);
  if (!parts) throw invalid();
  const [, written, user = "", host, digits = "", path = "/", query = ""] = parts;
  const scheme = written.toLowerCase();
  const port = digits && `:${digits.replace(/^0+(?=\d)/, "")}`;
  return [
    `${scheme}://`,
    user && `${escaped(user)}@`,
    canonicalHost(host),
    DEFAULT_PORTS.has(scheme + port) ? "" : port,
    withoutDots(escaped(path)),
    escaped(query),
  ].join("");
});
