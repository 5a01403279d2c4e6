// Records that last until they are cleared, in IndexedDB. Each has its size and last use under
// `key`, and its bytes under `[key]`, so that a listing loads none of them.
const openStore = async () => {
  const MOST_RECORDS = 300, MOST_BYTES = 4e8;
  const database = await new Promise((resolve, reject) => {
    const request = indexedDB.open("coefficient-explorer" + location.pathname);
    request.onupgradeneeded = () => request.result.createObjectStore("records", {keyPath: "key"});
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
  // A full disk shows only as the transaction's abort, after its requests have succeeded.
  const transact = (mode, work) => new Promise((resolve, reject) => {
    const transaction = database.transaction("records", mode);
    transaction.oncomplete = () => resolve(request?.result);
    transaction.onabort = () => reject(transaction.error);
    const request = work(transaction.objectStore("records"));
  });
  const read = (key) => transact("readonly", (records) => records.get(key));
  const touch = (keys) => transact("readwrite", (records) => {
    for (const key of keys) {
      records.get(key).onsuccess = ({target: {result}}) => {
        if (result) records.put({...result, used: Date.now()});
      };
    }
  });
  const dropTheOldest = (records) => {
    records.getAll(IDBKeyRange.upperBound([], true)).onsuccess = ({target: {result}}) => {
      let bytes = 0;
      result.sort((a, b) => b.used - a.used).forEach(({key, size, blob}, rank) => {
        bytes += size ?? blob.size;
        if (rank >= MOST_RECORDS || (rank && bytes > MOST_BYTES)) {
          records.delete(key);
          records.delete([key]);
        }
      });
    };
  };
  return {
    clear: () => transact("readwrite", (records) => records.clear()),
    pin: touch,
    // Safari's private mode stores an ArrayBuffer, but no Blob.
    put: (key, bytes) => transact("readwrite", (records) => {
      records.put({key: [key], bytes});
      records.put({key, size: bytes.byteLength, used: Date.now()});
      dropTheOldest(records);
    }),
    get: async (key) => {
      const blob = (await read(key))?.blob;  // as release 0.4 stored it
      const bytes = blob ? await blob.arrayBuffer() : (await read([key]))?.bytes;
      await touch([key]).catch(console.warn);  // a full store can still be read
      return bytes;
    },
  };
};
