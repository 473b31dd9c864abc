// The checks, with no browser API but hashing. A Refusal's message names a text in _locales.

const SCOPES = ["member", "returning", "named"];
const TIME_STEP = 300;
const LIFETIME = 1200;
const MAX_URL_LENGTH = 2048;
const MAX_ANSWER_LENGTH = 20000;
const BYTES_32 = /^[\w-]{43}$/;
// All that the IdP is told.
const FOR_THE_IDP = ["token", "timestamp", "scope", "key"];

export class Refusal extends Error {}

function insist(holds, cause) {
  if (!holds) throw new Refusal(cause);
}

const pick = (object, names) => Object.fromEntries(names.map((name) => [name, object[name]]));

/** Refuses a URL that is not of `origin`, which the browser has reported. */
export function checkOwnURL(text, origin) {
  insist(typeof text === "string" && text.length <= MAX_URL_LENGTH, "malformed");
  insist(URL.canParse(text) && !text.includes("#"), "malformed");
  const url = new URL(text);
  insist(url.origin === origin && !url.username && !url.password, "wrongOrigin");
  const isLoopback = /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname);
  insist(url.protocol === "https:" || (url.protocol === "http:" && isLoopback), "insecure");
}

async function tokenFor({ endpoint, nonce, timestamp, scope, key }) {
  const fields = ["hidden login token 1", endpoint, nonce, String(timestamp), scope, key];
  const framed = fields.flatMap((field) => {
    const bytes = new TextEncoder().encode(field);
    return [0, 0, bytes.length >> 8, bytes.length & 255, ...bytes];
  });
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", new Uint8Array(framed)));
  return btoa(String.fromCharCode(...digest)).replace(/[+/=]/g, (c) => ({ "+": "-", "/": "_" })[c] ?? "");
}

export async function checkedRequest(message, origin) {
  const request = pick(message, ["endpoint", "nonce", ...FOR_THE_IDP]);
  checkOwnURL(request.endpoint, origin);
  const isBytes = (value) => typeof value === "string" && BYTES_32.test(value);
  insist([request.nonce, request.key, request.token].every(isBytes), "malformed");
  insist(Number.isInteger(request.timestamp) && request.timestamp % TIME_STEP === 0, "telling");
  insist(SCOPES.includes(request.scope), "telling");
  insist(request.token === (await tokenFor(request)), "edited");
  checkCurrent(request);
  return request;
}

export function checkCurrent({ timestamp }) {
  const age = Date.now() / 1000 - timestamp;
  insist(-TIME_STEP <= age && age < LIFETIME, "expired");
}

/** Only an address that the user has accepted is ever opened, so a page cannot mark one. */
export function usableIdPs(offered, accepted) {
  const usable = accepted.filter((url) => Array.isArray(offered) && offered.includes(url));
  insist(usable.length > 0, "unknownIdP");
  return usable;
}

/** The browser's own time replaces the service's, whose clock the IdP could learn to know. */
export async function restamped(request) {
  const fresh = { ...request, timestamp: Math.floor(Date.now() / 1000 / TIME_STEP) * TIME_STEP };
  return { ...fresh, token: await tokenFor(fresh) };
}

export function loginURL(idp, request) {
  const url = new URL(idp);
  for (const name of FOR_THE_IDP) url.searchParams.set(name, request[name]);
  return url.href;
}

export function deliveryURL(request, answer) {
  insist(FOR_THE_IDP.every((name) => answer?.[name] === request[name]), "notAsked");
  const fields = pick(answer, [...FOR_THE_IDP, "idp", "ciphertext", "signature"]);
  const text = JSON.stringify({ ...fields, nonce: request.nonce });
  insist(text.length <= MAX_ANSWER_LENGTH, "malformed");
  return `${request.endpoint}#${new URLSearchParams({ answer: text })}`;
}
