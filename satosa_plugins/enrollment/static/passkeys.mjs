import { fromBase64url, toBase64url } from "./blind_rsa.mjs";
import { api } from "./page.mjs";

function asJson(credential, fields) {
  const response = fields.map((name) => [name, toBase64url(credential.response[name])]);
  const { id, type } = credential;
  return { credential: { id, rawId: id, type, response: Object.fromEntries(response) } };
}

export async function usePasskey() {
  const options = await api("passkey-challenge");
  const publicKey = { ...options, challenge: fromBase64url(options.challenge) };
  const credential = await navigator.credentials.get({ publicKey });
  return asJson(credential, ["clientDataJSON", "authenticatorData", "signature"]);
}

export async function makePasskey() {
  const options = await api("new-passkey-challenge");
  const user = { ...options.user, id: fromBase64url(options.user.id) };
  const publicKey = { ...options, user, challenge: fromBase64url(options.challenge) };
  const credential = await navigator.credentials.create({ publicKey });
  return asJson(credential, ["clientDataJSON", "attestationObject"]);
}
