// Carries out one order of vault.py in IndexedDB. Where storage is forbidden, nothing is found.
const order = JSON.parse(label), PIECE = 1 << 20, MOST_RECORDS = 300, MOST_BYTES = 4e8;
const outcome = (request) => new Promise((resolve, reject) => {
  request.onsuccess = () => resolve(request.result);
  request.onerror = () => reject(request.error);
});
const encoded = (blob) => new Promise((resolve, reject) => {
  const reader = new FileReader();
  reader.onload = () => resolve(reader.result.slice(reader.result.indexOf(",") + 1));
  reader.onerror = reject;
  reader.readAsDataURL(blob);
});
try {
  window.explorerVault ??= (() => {
    const request = indexedDB.open("coefficient-explorer" + location.pathname);
    request.onupgradeneeded = () => request.result.createObjectStore("records", {keyPath: "key"});
    return outcome(request);
  })();
  const database = await window.explorerVault;
  const records = () => database.transaction("records", "readwrite").objectStore("records");
  if (order.clear) await outcome(records().clear());
  if (order.put) {
    await outcome(records().put({key: order.put, blob: new Blob([content]), used: Date.now()}));
    let bytes = 0;
    const newestFirst = (await outcome(records().getAll())).sort((a, b) => b.used - a.used);
    newestFirst.forEach(({key, blob}, rank) => {
      bytes += blob.size;
      if (rank >= MOST_RECORDS || (rank && bytes > MOST_BYTES)) records().delete(key);
    });
  }
  for (const key of order.fetch ?? []) {
    const record = await outcome(records().get(key));
    if (!record) continue;
    records().put({...record, used: Date.now()});
    for (let offset = 0; offset == 0 || offset < record.blob.size; offset += PIECE) {
      const piece = await encoded(record.blob.slice(offset, offset + PIECE));
      inbox.tags = [order.number, key, offset, piece];
    }
  }
} finally {
  if (order.fetch) inbox.tags = [order.number];
}
