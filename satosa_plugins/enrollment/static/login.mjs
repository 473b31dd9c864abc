// The login for a service. The password form works without this script.

import { $, on, show } from "./page.mjs";
import { usePasskey } from "./passkeys.mjs";

if ($("passkey") && window.PublicKeyCredential) {
  show("passkey");
  on("passkey", async () => {
    $("login").elements["passkey"].value = JSON.stringify(await usePasskey());
    $("login").submit();
  });
}
