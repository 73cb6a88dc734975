// npm's oidc-provider on loopback, with a sign-in page that takes any of the names below.
// Arguments: the folder it is installed in, its port, the client's secret, and the client's return addresses.

import { createServer } from "node:http";
import { createRequire } from "node:module";
import { text } from "node:stream/consumers";
import { pathToFileURL } from "node:url";

const [folder, port, secret, ...returns] = process.argv.slice(2);
const { Provider } = await import(pathToFileURL(createRequire(`${folder}/`).resolve("oidc-provider")));

const PEOPLE = {
  ana: { preferred_username: "ana", groups: ["staff", "dispatchers"] },
  ben: { preferred_username: "ben", groups: ["dispatchers"] },
  meg: { preferred_username: "meg", groups: ["dispatchers", "comms-managers"] },
  "another-ana": { preferred_username: "Ana", groups: ["dispatchers"] },
  student: { preferred_username: "student", groups: ["students"] },
};

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients: [{ client_id: "alarmd", client_secret: secret, redirect_uris: returns }],
  cookies: { keys: ["test only"] },
  features: { devInteractions: { enabled: false } },
  pkce: { required: () => true },
  claims: { openid: ["sub", "amr"], profile: ["preferred_username"], groups: ["groups"] },
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...PEOPLE[sub] }) }),
  // Its own error page loads a font from the internet.
  renderError: (context, { error }) => {
    context.body = error;
  },
});

async function interact(request, response) {
  const { prompt, params, session } = await provider.interactionDetails(request, response);
  if (prompt.name === "consent") {
    const grant = new provider.Grant({ accountId: session.accountId, clientId: params.client_id });
    grant.addOIDCScope(params.scope);
    return provider.interactionFinished(request, response, { consent: { grantId: await grant.save() } });
  }
  if (request.method === "GET") {
    response.setHeader("content-type", "text/html");
    return response.end('<form method="post"><label>Campus ID <input name="id"></label><button>Go</button></form>');
  }
  const id = new URLSearchParams(await text(request)).get("id");
  const login = { accountId: id, amr: id === "meg" ? ["pwd", "mfa"] : ["pwd"] };
  return provider.interactionFinished(request, response, id in PEOPLE ? { login } : { error: "access_denied" });
}

const serve = provider.callback();
createServer((request, response) =>
  request.url.startsWith("/interaction/") ? interact(request, response) : serve(request, response),
).listen(Number(port), "127.0.0.1");
