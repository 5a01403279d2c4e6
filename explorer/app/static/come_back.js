// The address holds the settings and the browser the files, so a reload brings all back.
if (document.getElementById("connection-lost")) return;
const banner = document.createElement("div");
banner.id = "connection-lost";
banner.setAttribute("role", "alert");
banner.style.cssText = "position:fixed;inset:0 0 auto;z-index:9999;padding:.8em;" +
  "text-align:center;font:600 16px system-ui,sans-serif;background:#b34400;color:#fff";
banner.append("The connection to the server is lost. This page comes back when it can. ");
const button = banner.appendChild(document.createElement("button"));
button.textContent = "Reload with the same settings";
button.style.font = "inherit";
button.onclick = () => location.reload();
document.body.append(banner);

// Random waits keep a whole class from coming back at once. They grow if the loss recurs.
let recent = [];
try {
  recent = JSON.parse(sessionStorage.losses ?? "[]").filter((time) => Date.now() - time < 120000);
  sessionStorage.losses = JSON.stringify([...recent, Date.now()]);
} catch {}  // a browser may forbid storage
const later = (seconds) => setTimeout(ask, 1000 * seconds * (0.5 + Math.random()));
const ask = async () => {
  const options = {cache: "no-store", signal: AbortSignal.timeout(10000)};
  const answer = await fetch("explorer-static/come_back.js", options).catch(() => null);
  if (answer?.ok) location.reload(); else later(3);
};
later(3 ** recent.length);
