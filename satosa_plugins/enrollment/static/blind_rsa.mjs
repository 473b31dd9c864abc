// RSA blind signatures (RFC 9474) with SHA-384: the client's steps, on WebCrypto and BigInt.

const PREFIX_BYTES = 32;
const SALT_BYTES = 48;
const HASH_BYTES = 48;
const ALGORITHM = { name: "RSA-PSS", hash: "SHA-384" };

export function toBase64url(bytes) {
  const text = btoa(String.fromCharCode(...new Uint8Array(bytes)));
  return text.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

export function fromBase64url(text) {
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  return Uint8Array.from(binary, (character) => character.charCodeAt(0));
}

const join = (...parts) => Uint8Array.from(parts.flatMap((part) => [...part]));
const random = (length) => crypto.getRandomValues(new Uint8Array(length));
const sha384 = async (bytes) => new Uint8Array(await crypto.subtle.digest("SHA-384", bytes));
const toNumber = (bytes) => bytes.reduce((number, byte) => (number << 8n) | BigInt(byte), 0n);

function toBytes(number, length) {
  return Uint8Array.from({ length }, (_, i) => Number((number >> BigInt(8 * (length - 1 - i))) & 255n));
}

function power(base, exponent, modulus) {
  let result = 1n;
  for (; exponent > 0n; exponent >>= 1n, base = (base * base) % modulus) {
    if (exponent & 1n) result = (result * base) % modulus;
  }
  return result;
}

// Null if there is none.
function inverseOf(value, modulus) {
  let [a, b, x, y] = [value % modulus, modulus, 1n, 0n];
  while (b !== 0n) [a, b, x, y] = [b, a % b, y, x - (a / b) * y];
  return a === 1n ? (x + modulus) % modulus : null;
}

// EMSA-PSS of RFC 8017, which WebCrypto does not offer apart from signing.
async function encode(message, salt, bits) {
  const digest = await sha384(join(new Uint8Array(8), await sha384(message), salt));
  const length = Math.ceil(bits / 8) - HASH_BYTES - 1;
  let mask = new Uint8Array(0);
  for (let counter = 0n; mask.length < length; counter++) {
    mask = join(mask, await sha384(join(digest, toBytes(counter, 4))));
  }
  const masked = toNumber(mask.slice(0, length)) ^ toNumber(join([1], salt));
  return BigInt.asUintN(bits, toNumber(join(toBytes(masked, length), digest, [0xbc])));
}

export class BlindPublicKey {
  static async fromDer(der) {
    const self = new BlindPublicKey();
    self.key = await crypto.subtle.importKey("spki", der, ALGORITHM, true, ["verify"]);
    const { n, e } = await crypto.subtle.exportKey("jwk", self.key);
    [self.n, self.e] = [n, e].map((each) => toNumber(fromBase64url(each)));
    self.bits = self.n.toString(2).length;
    self.size = Math.ceil(self.bits / 8);
    if (self.bits < 2048) throw new Error("the blind key is too short");
    return self;
  }

  newBlinding() {
    for (;;) {
      const inverse = BigInt.asUintN(this.bits, toNumber(random(this.size)));
      if (inverse < this.n && inverseOf(inverse, this.n) !== null) {
        const [prefix, salt] = [PREFIX_BYTES, SALT_BYTES].map(random);
        return { prefix, salt, inverse: toBytes(inverse, this.size) };
      }
    }
  }

  async blind(message, { prefix, salt, inverse }) {
    const encoded = await encode(join(prefix, message), salt, this.bits - 1);
    const factor = inverseOf(toNumber(inverse), this.n);
    if (factor === null || inverseOf(encoded, this.n) === null) {
      throw new Error("a value shares a factor with its key");
    }
    return toBytes((encoded * power(factor, this.e, this.n)) % this.n, this.size);
  }

  async finalize(message, { prefix, salt, inverse }, blindSignature) {
    if (blindSignature.length !== this.size) throw new Error("the signature has the wrong length");
    const signature = toBytes((toNumber(blindSignature) * toNumber(inverse)) % this.n, this.size);
    if (!(await this.verify(message, prefix, signature, salt.length))) {
      throw new Error("the signature does not verify");
    }
    return signature;
  }

  verify(message, prefix, signature, saltLength = SALT_BYTES) {
    const scheme = { ...ALGORITHM, saltLength };
    return crypto.subtle.verify(scheme, this.key, signature, join(prefix, message));
  }
}
