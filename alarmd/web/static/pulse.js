// A worker's timers keep their pace in a background tab, where a page's slow to one a minute.
setInterval(() => postMessage(0), 250);
