// The button on a printable invoice.
document.getElementById("print").onclick = () => print();
