// The browser's database, where outboxes outlast the page. A record's key is [outbox id, number].

const STORE = "outboxes";

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = request.oncomplete = () => resolve(request.result);
    request.onerror = request.onabort = () => reject(request.error);
  });

const database = (async () => {
  const opening = indexedDB.open("rope", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore(STORE);
  return settled(opening);
})();
database.catch(() => {}); // each use reports it

/** The keys of an outbox, from one number to another. */
export const keys = (id, from = 0, to = Infinity) => IDBKeyRange.bound([id, from], [id, to]);

/** Call `change` with the store. Resolves to whether the browser kept the change. */
export async function write(change) {
  try {
    const transaction = (await database).transaction(STORE, "readwrite");
    change(transaction.objectStore(STORE));
    transaction.commit();
    await settled(transaction);
    return true;
  } catch {
    return false;
  }
}

/** The results of the request that `ask` makes of the store; none if the browser has blocked it. */
export async function read(ask) {
  try {
    return await settled(ask((await database).transaction(STORE).objectStore(STORE)));
  } catch {
    return [];
  }
}
