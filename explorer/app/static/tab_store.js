// Records that end with the tab or with its `login`, in sessionStorage. That holds only about five
// million characters, so they are deflated, and each byte takes one character.
const openStore = async () => {
  const NAME = "coefficient-explorer" + location.pathname, INDEX = NAME + " index";
  const nameOf = (key) => `${NAME} record ${key}`;
  const piped = (bytes, stream) =>
    new Response(new Blob([bytes]).stream().pipeThrough(stream)).arrayBuffer();
  const asText = (bytes) => {
    let text = "";
    for (let offset = 0; offset < bytes.length; offset += 8192) {
      text += String.fromCharCode(...bytes.subarray(offset, offset + 8192));
    }
    return text;
  };

  // Release 0.4 kept a visitor's files for the next one. Under these hosts, though, they may be
  // those of the user's own server.
  if (!["localhost", "127.0.0.1", "[::1]"].includes(location.hostname)) {
    indexedDB.deleteDatabase(NAME);
  }

  let index = JSON.parse(sessionStorage.getItem(INDEX));  // its `keys` have the oldest first
  const update = (changes) => {
    sessionStorage.setItem(INDEX, JSON.stringify({...index, ...changes}));
    Object.assign(index, changes);
  };
  const clear = () => {
    const names = Object.keys(sessionStorage).filter((name) => name.startsWith(NAME + " "));
    names.forEach((name) => sessionStorage.removeItem(name));
    index = {login, keys: [], pinned: []};
  };
  if (index?.login !== login) clear();

  // The oldest records that are not pinned make room, and come back if that is not enough.
  const write = (key, text) => {
    const others = index.keys.filter((each) => each != key);
    const oldest = others.find((each) => !index.pinned.includes(each));
    try {
      update({keys: [...others, key]});
      sessionStorage.setItem(nameOf(key), text);
    } catch (error) {
      if (oldest === undefined) throw error;
      const held = sessionStorage.getItem(nameOf(oldest));
      sessionStorage.removeItem(nameOf(oldest));
      update({keys: index.keys.filter((each) => each != oldest)});
      try {
        write(key, text);
      } catch (error) {
        if (held !== null) sessionStorage.setItem(nameOf(oldest), held);
        update({keys: [oldest, ...index.keys]});
        throw error;
      }
    }
  };
  return {
    clear,
    pin: (pinned) => update({pinned}),
    put: async (key, bytes) => {
      write(key, asText(new Uint8Array(await piped(bytes, new CompressionStream("deflate")))));
    },
    get: async (key) => {
      const text = sessionStorage.getItem(nameOf(key));
      if (text === null) return null;
      const bytes = Uint8Array.from(text, (character) => character.charCodeAt(0));
      return piped(bytes, new DecompressionStream("deflate"));
    },
  };
};
