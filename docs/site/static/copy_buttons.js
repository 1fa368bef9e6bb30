// Give each block of commands or code a button that copies it. Blocks of printed output get no button.
(() => {
  const COPYABLE_BLOCKS = ".highlight-sh, .highlight-python, .highlight-pycon, .highlight-yaml";
  const PYTHON_PROMPT = /^(>>>|\.\.\.)( |$)/;
  const FEEDBACK_MILLISECONDS = 2000;

  // Return what a reader would type. In a Python session, that is the lines with a prompt, without the prompt.
  function inputOf(block) {
    const text = block.querySelector("pre").textContent.trimEnd();
    if (!block.classList.contains("highlight-pycon")) return text;
    const inputLines = text.split("\n").filter((line) => PYTHON_PROMPT.test(line));
    return inputLines.map((line) => line.replace(PYTHON_PROMPT, "")).join("\n");
  }

  function addButton(block) {
    const button = document.createElement("button");
    button.type = "button";
    button.className = "copy-button";
    button.textContent = "Copy";
    button.setAttribute("aria-live", "polite");
    button.addEventListener("click", async () => {
      try {
        await navigator.clipboard.writeText(inputOf(block));
        button.textContent = "Copied";
      } catch {
        button.textContent = "Not copied";
      }
      setTimeout(() => (button.textContent = "Copy"), FEEDBACK_MILLISECONDS);
    });
    block.querySelector(".highlight").append(button);
  }

  // Browsers offer the clipboard to local files and to HTTPS, but not to a remote server's plain HTTP.
  if (navigator.clipboard) {
    document.addEventListener("DOMContentLoaded", () => document.querySelectorAll(COPYABLE_BLOCKS).forEach(addButton));
  }
})();
