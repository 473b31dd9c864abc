const root = document.getElementById("hidden-login");
const show = (id) => { document.getElementById(id).hidden = false; };
const tell = async (message) => chrome.runtime.sendMessage(root.dataset.extension, message);
const message = JSON.parse(root.dataset.message);
let collecting;

async function collect() {
  const { url } = await tell({ type: "collect", nonce: message.nonce });
  if (url) location.assign(url);
}

async function send() {
  await tell(message);
  if (message.type === "login") collecting ??= setInterval(collect, 300);
}

function land() {
  const answer = new URLSearchParams(location.hash.slice(1)).get("answer");
  if (!answer) return show("absent");
  history.replaceState(null, "", location.pathname + location.search);
  document.forms[0].elements.answer.value = answer;
  document.forms[0].submit();
}

if (root.dataset.step === "land") {
  land();
} else if (root.dataset.step === "send") {
  send().catch(() => show("absent"));
} else {
  document.getElementById("send").addEventListener("click", send);
  tell({ type: "hello" }).then(() => {
    show("present");
    document.getElementById("absent").hidden = true;
  }, () => {});
}
