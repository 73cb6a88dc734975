// A fault's photo: made small enough for a weak network, and kept on the phone until it is sent.

const LONGEST_SIDE = 1600;
const csrf = document.querySelector("meta[name=csrf]").content;

// Drawing it afresh also leaves out the position that a phone stores in its photos.
export async function shrink(file, canvas) {
  const picture = await createImageBitmap(file);
  const scale = Math.min(1, LONGEST_SIDE / Math.max(picture.width, picture.height));
  [canvas.width, canvas.height] = [picture.width, picture.height].map((side) => Math.ceil(side * scale));
  canvas.getContext("2d").drawImage(picture, 0, 0, canvas.width, canvas.height);
  const blob = await new Promise((resolve) => canvas.toBlob(resolve, "image/jpeg", 0.8));
  return blob.arrayBuffer();
}

function withPhotos(mode, work) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("walk");
    opening.onupgradeneeded = () => opening.result.createObjectStore("photos");
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      const transaction = opening.result.transaction("photos", mode);
      const request = work(transaction.objectStore("photos"));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error);
      opening.result.close();
    };
  });
}

// A photo has the same key as its result in the queue.
export const keepPhoto = (key, bytes) => withPhotos("readwrite", (photos) => photos.put(bytes, key));
export const dropPhoto = (key) => withPhotos("readwrite", (photos) => photos.delete(key)).catch(() => null);

export async function sendPhoto(id, key) {
  const body = await withPhotos("readonly", (photos) => photos.get(key));
  if (!body) return; // Another tab has sent it.
  const options = { method: "POST", headers: { "x-csrf-token": csrf }, body, signal: AbortSignal.timeout(30000) };
  const response = await fetch(`/api/v1/tests/${id}/photos`, options);
  if (response.ok) return;
  const { detail } = await response.json().catch(() => ({}));
  throw Object.assign(new Error(detail || `The server failed (${response.status}).`), { status: response.status });
}
