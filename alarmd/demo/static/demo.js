import { post } from "./api.js";

addEventListener("click", async ({ target }) => {
  if (!target.dataset.press) return;
  const output = target.closest("section").querySelector("output");
  output.value = "Sending";
  output.value = await post(target.dataset.press).then(({ result }) => result, (error) => error.message);
});
