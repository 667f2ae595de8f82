// Turns the pointer's events on a plot into pointing, clicking, zooming and panning.

const DRAG_PIXELS = 6; // a shorter move is a click

// Calls `actions.point`, `click`, `zoom`, `pan` and `reset` with places { x, y } in pixels of the element.
// With `fullHeight`, a drag selects along x alone.
function followPointer(element, fullHeight, actions) {
  const selection = make("div", { className: "selection", hidden: true });
  element.append(selection);
  let pressed = null;

  function placeOf(event) {
    const box = element.getBoundingClientRect();
    return { x: event.clientX - box.left, y: event.clientY - box.top };
  }

  function isDrag(place) {
    const down = fullHeight ? 0 : place.y - pressed.y;
    return Math.hypot(place.x - pressed.x, down) >= DRAG_PIXELS;
  }

  function showSelection(place) {
    const [left, right] = extent([pressed.x, place.x]);
    const [top, bottom] = fullHeight ? [0, element.clientHeight] : extent([pressed.y, place.y]);
    selection.style = `left: ${left}px; top: ${top}px; width: ${right - left}px; height: ${bottom - top}px`;
    selection.hidden = !isDrag(place);
  }

  function release() {
    pressed = null;
    selection.hidden = true;
  }

  element.onpointerdown = (event) => {
    if (event.button !== 0) return;
    pressed = { ...placeOf(event), pans: event.shiftKey };
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => {
    const place = placeOf(event);
    if (!pressed) {
      actions.point(place);
    } else if (pressed.pans) {
      actions.pan(pressed, place);
      Object.assign(pressed, place);
    } else {
      showSelection(place);
    }
  };
  element.onpointerup = (event) => {
    if (pressed && !pressed.pans) {
      const place = placeOf(event);
      if (isDrag(place)) actions.zoom(pressed, place);
      else actions.click(place);
    }
    release();
  };
  element.onpointercancel = release;

  // The clicks of a double-click must not pin a moment, so what they changed is put back.
  let beforeClicks = {};
  element.onmousedown = (event) => {
    if (event.detail === 1) beforeClicks = { moment: state.moment, pinned: state.pinned };
  };
  element.ondblclick = () => {
    Object.assign(state, beforeClicks);
    actions.reset();
  };
}
