// The sheet of bay signs.

document.getElementById("print")?.addEventListener("click", () => print());
