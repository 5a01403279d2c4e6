// Carries out one order of vault.py. `openStore` is from browser_store.js or tab_store.js.
const order = JSON.parse(label), PIECE = 3 << 18;
const encoded = (bytes) => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.slice(reader.result.indexOf(",") + 1));
  reader.onerror = reject;
  reader.readAsDataURL(new Blob([bytes]));
});
const refused = (window.explorerRefused ??= new Set());
if (order.pin) refused.clear();  // the files have changed
try {
  const store = await (window.explorerStore ??= openStore());
  if (order.clear) await store.clear();
  if (order.pin) await store.pin(order.pin);
  if (order.put) await store.put(order.put, new Uint8Array(content).buffer);
  for (const key of order.fetch ?? []) {
    const bytes = await store.get(key);
    if (!bytes) continue;
    for (let offset = 0; offset == 0 || offset < bytes.byteLength; offset += PIECE) {
      inbox.tags = [order.number, key, offset, await encoded(bytes.slice(offset, offset + PIECE))];
    }
  }
  refused.delete(order.put);
} catch (error) {
  // Every keystroke puts the form, so a run of refusals is reported once.
  if (order.clear || (order.put && !refused.has(order.put))) {
    const cause = error?.name == "QuotaExceededError" ? "full" : "refused";
    inbox.tags = [order.clear ? "uncleared" : cause, performance.now()];
  }
  refused.add(order.put);
  throw error;
} finally {
  if (order.fetch) inbox.tags = [order.number];
}
