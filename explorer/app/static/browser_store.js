// Records that last until they are cleared, in IndexedDB. Each has its size and last use under
// `key`, and its bytes under `[key]`, so that a listing loads none of them. All tabs share them,
// so each tab also keeps its own draft and its pins in sessionStorage.
const openStore = async () => {
  const MOST_RECORDS = 300, MOST_BYTES = 4e8, DRAFT = "draft";
  const NAME = "coefficient-explorer" + location.pathname;
  const database = await new Promise((resolve, reject) => {
    const request = indexedDB.open(NAME);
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

  // A tab that cannot keep its own draft goes on from the latest.
  const recall = (name) => {
    try {
      return sessionStorage.getItem(`${NAME} own ${name}`);
    } catch {
      return null;
    }
  };
  const remember = (name, text) => {
    try {
      sessionStorage.removeItem(`${NAME} own ${name}`);
      sessionStorage.setItem(`${NAME} own ${name}`, text);
    } catch (error) {
      console.warn(error);
    }
  };

  // A pin is a lock, since other tabs can see those, and they end with their tab.
  let unpin = async () => {};
  const pin = async (keys) => {
    let release;
    const released = new Promise((resolve) => (release = resolve));
    const files = keys.filter((key) => key != DRAFT);
    const name = JSON.stringify([NAME, ...files]);
    const lock = files.length && navigator.locks?.request(name, {mode: "shared"}, () => released);
    await unpin();
    unpin = () => (release(), lock);
    remember("pins", JSON.stringify(files));
  };
  const pinned = async () => {
    const {held = [], pending = []} = (await navigator.locks?.query()) ?? {};
    const locks = [...held, ...pending].filter(({name}) => name.startsWith(`["${NAME}",`));
    return new Set(locks.flatMap(({name}) => JSON.parse(name)));
  };
  await pin(JSON.parse(recall("pins")) ?? []);

  const dropTheOldest = (records, spared, mostRecords) => {
    records.getAll(IDBKeyRange.upperBound([], true)).onsuccess = ({target: {result}}) => {
      let bytes = 0;
      result.sort((a, b) => b.used - a.used).forEach(({key, size, blob}, rank) => {
        bytes += size ?? blob.size;
        if (!spared.has(key) && (rank >= mostRecords || (rank && bytes > MOST_BYTES))) {
          records.delete(key);
          records.delete([key]);
        }
      });
    };
  };
  const get = async (key) => {
    const blob = (await read(key))?.blob;  // as release 0.4 stored it
    const bytes = blob ? await blob.arrayBuffer() : (await read([key]))?.bytes;
    await touch([key]).catch(console.warn);  // a full store can still be read
    return bytes;
  };
  return {
    clear: async () => {
      remember(DRAFT, "");
      await pin([]);
      const spared = await pinned();
      await transact("readwrite", (records) => dropTheOldest(records, spared, 0));
    },
    pin: async (keys) => {
      await pin(keys);
      await touch(keys);
    },
    put: async (key, bytes) => {
      const spared = await pinned();
      // Safari's private mode stores an ArrayBuffer, but no Blob.
      await transact("readwrite", (records) => {
        records.put({key: [key], bytes});
        records.put({key, size: bytes.byteLength, used: Date.now()});
        dropTheOldest(records, spared, MOST_RECORDS);
      }).finally(() => key == DRAFT && remember(DRAFT, new TextDecoder().decode(bytes)));
    },
    get: async (key) => {
      const own = key == DRAFT ? recall(DRAFT) : null;
      if (own !== null) return own && new TextEncoder().encode(own).buffer;
      const bytes = await get(key);
      if (key == DRAFT && bytes) remember(DRAFT, new TextDecoder().decode(bytes));
      return bytes;
    },
  };
};
