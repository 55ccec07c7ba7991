// A session that has ended. The server has worked out and worded every sum.
import { $, rows, say } from "./dom.js";
import { t } from "./words.js";

export function showReceipt({ receipt }) {
  const { held, lines, total, facts, signed } = receipt;
  $("print").hidden = held;
  say("receipt-total", held ? t("Not final yet") : total.text);
  say("receipt-note", receipt.note);
  $("receipt-sums").hidden = held || lines.length < 2;
  rows("receipt-sums", held ? [] : [...lines, total].map(({ label, text }) => [label, text]));
  rows("receipt-rows", facts);
  $("receipt-signed").hidden = !signed;
  if (signed) {
    say("signed-verdict", signed.verdict);
    $("signed-file").href = signed.file;
  }
}

$("print").addEventListener("click", () => print());
