// oidc-provider as a society. Its own test pages load fonts from elsewhere, so these are ours.
import { generateKeyPairSync } from "node:crypto";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";

const [host, port, clientId, secret, redirectUri] = process.argv.slice(2);
const state = { grade: "regular", requests: [], grants: [], events: [] };
const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });

const provider = new Provider(`http://${host}:${port}`, {
  clients: [{
    client_id: clientId,
    client_secret: secret,
    redirect_uris: [redirectUri],
    grant_types: ["authorization_code", "refresh_token"],
  }],
  jwks: { keys: [privateKey.export({ format: "jwk" })] },
  claims: { membership: ["grade"] },
  features: { devInteractions: { enabled: false }, revocation: { enabled: true } },
  pkce: { required: () => true },
  rotateRefreshToken: true,
  // Short enough that the AP refreshes before every use.
  ttl: { AccessToken: 5 },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, grade: state.grade }) }),
  renderError: (ctx, out) => { ctx.body = out; },
});
for (const name of ["grant.revoked", "refresh_token.consumed"]) {
  provider.on(name, () => state.events.push(name));
}
provider.use(async (ctx, next) => {
  await next();
  state.requests.push({ body: ctx.oidc?.body });
});
const serveProvider = provider.callback();

async function interact(request, response) {
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end("<form method=post><button>Allow</button></form>");
  }
  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: "member-4711", clientId });
  grant.addOIDCScope(params.scope);
  state.grants.push(await grant.save());
  const result = { login: { accountId: "member-4711" }, consent: { grantId: state.grants.at(-1) } };
  return provider.interactionFinished(request, response, result);
}

async function control(request, response) {
  const order = JSON.parse(await text(request));
  state.grade = order.grade ?? state.grade;
  for (const id of order.revoke ? state.grants : []) {
    await provider.RefreshToken.revokeByGrantId(id);
    await (await provider.Grant.find(id))?.destroy();
  }
  response.end(JSON.stringify(state));
}

createServer((request, response) => {
  if (request.url === "/control") return control(request, response);
  state.requests.push({ url: request.url, headers: request.headers });
  return (request.url.startsWith("/interaction/") ? interact : serveProvider)(request, response);
}).listen(port, host);
