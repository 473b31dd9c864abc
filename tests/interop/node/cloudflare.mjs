// Reads one call on each line, and writes its result. Bytes are in hex.

import { createInterface } from "node:readline";
import { RSABSSA } from "@cloudflare/blindrsa-ts";
import { BlindPublicKey } from "../../../satosa_plugins/enrollment/static/blind_rsa.mjs";

const suite = RSABSSA.SHA384.PSS.Randomized();
const algorithm = { name: "RSA-PSS", hash: "SHA-384" };
const publicKey = (der) => crypto.subtle.importKey("spki", der, algorithm, true, ["verify"]);

const calls = {
  async theirBlind(der, message) {
    const prepared = suite.prepare(message);
    const { blindedMsg, inv } = await suite.blind(await publicKey(der), prepared);
    return [prepared, blindedMsg, inv];
  },
  async theirSign(der, blinded) {
    return [await suite.blindSign(await crypto.subtle.importKey("pkcs8", der, algorithm, true, ["sign"]), blinded)];
  },
  theirFinalize: async (der, prepared, signature, inv) => [await suite.finalize(await publicKey(der), prepared, signature, inv)],
  theirVerify: async (der, prepared, signature) => [[+(await suite.verify(await publicKey(der), signature, prepared))]],
  async ourBlind(der, message) {
    const key = await BlindPublicKey.fromDer(der);
    const blinding = key.newBlinding();
    return [await key.blind(message, blinding), blinding.prefix, blinding.salt, blinding.inverse];
  },
  async ourFinalize(der, message, prefix, salt, inverse, signature) {
    return [await (await BlindPublicKey.fromDer(der)).finalize(message, { prefix, salt, inverse }, signature)];
  },
  ourVerify: async (der, message, prefix, signature) => [[+(await (await BlindPublicKey.fromDer(der)).verify(message, prefix, signature))]],
};

for await (const line of createInterface({ input: process.stdin })) {
  const [name, ...values] = line.split(" ");
  const results = await calls[name](...values.map((hex) => new Uint8Array(Buffer.from(hex, "hex"))));
  console.log(results.map((bytes) => Buffer.from(bytes).toString("hex")).join(" "));
}
