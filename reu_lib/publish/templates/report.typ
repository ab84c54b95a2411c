#let doc = json("document.json")
#let sans = "DejaVu Sans"
#let blue = rgb("#0b4f7c")
#let grey = rgb("#555555")
#let verdicts = ("pass": rgb("#00694d"), "fail": rgb("#b34700"), "inconclusive": rgb("#7a5c00"))

#set document(title: doc.title, author: doc.author, date: none)
#for (name, csv) in doc.tables { pdf.attach(name, bytes(csv), mime-type: "text/csv") }
#set page(paper: "a4", margin: (x: 20mm, top: 19mm, bottom: 22mm), footer: context {
  set text(font: sans, size: 7pt, fill: grey)
  grid(columns: (1fr, auto), column-gutter: 2em,
    doc.title + if doc.data != "" and not doc.data.contains(";") { " · Data: " + doc.data },
    [Page #counter(page).display("1 of 1", both: true)])
})
#set text(font: ("Libertinus Serif", sans), size: 10.5pt, lang: "en", region: "gb", hyphenate: false)
#set par(leading: 0.6em, spacing: 0.95em)
#show heading: set text(font: sans, fill: blue)
#show heading.where(level: 1): set text(size: 11.5pt)
#show heading.where(level: 2): set text(size: 9.5pt)
#show heading: set block(above: 1.6em, below: 0.85em)
#show regex("[−\d.,]*\d (%|[µm]g/m³)|[µm]g/m³|--[a-z][a-z-]+"): box
#show regex("`[a-z_]+`"): name => raw(name.text.slice(1, -1)) // an argument that a message names
#show raw: set text(font: ("DejaVu Sans Mono", sans), size: 8.3pt)
#show raw.where(block: true): set text(size: 7.4pt)
#show raw.where(block: true): set par(leading: 0.5em)
#set table(stroke: (x, y) => (bottom: if y == 0 { 0.6pt + blue } else { 0.3pt + luma(215) }))
#show math.equation.where(block: true): it => layout(room => {
  let width = measure(it).width
  if width > room.width { scale(room.width / width * 100%, reflow: true, box(width: width, it)) } else { it }
})

#let caption(item) = text(font: sans, size: 7.8pt)[#if item.number != "" [#strong(item.number) ]#item.caption]
#let is-provenance(item) = item.at("name", default: "") == "provenance"
#let warning = (fill: rgb("#fdf0e3"), stroke: (left: 4pt + verdicts.fail, rest: 0.6pt + verdicts.fail))

// A picture at its share of the width, or smaller if it would be taller than the page.
#let fitted(file, share, alt) = layout(room => {
  let height = measure(image(file, width: room.width * share)).height
  image(file, width: room.width * share * calc.min(1, 215mm / height), alt: alt)
})

// Every column gets room for its longest word, the type shrinking if need be. What is left goes to long cells.
#let data-table(item) = layout(room => {
  let gap = 9pt
  let widest(texts, weight) = calc.max(1pt, ..texts.map(t => measure(text(font: sans, size: 7.6pt, weight: weight, t)).width))
  let least = item.words.zip(item.header).map(((words, head)) => calc.max(
    widest(words, "regular"), widest(head.split(regex("[ \u{200b}]")), "bold"),
    if words.any(word => word in verdicts) { widest(words.filter(word => word in verdicts), "bold") } else { 0pt },
  ) + 0.5pt)
  let cells = item.cells.zip(least).map(((texts, low)) => calc.max(widest(texts, "regular") + 0.5pt, low))
  let whole = item.header.zip(cells).map(((head, low)) => calc.max(widest((head,), "bold") + 0.5pt, low))
  let free = room.width - gap * least.len()
  // Headings stay on one line too, unless that takes type too small to read.
  let unwrapped = item.header.zip(least).map(((head, low)) => calc.max(widest((head,), "bold") + 0.5pt, low))
  if unwrapped.sum() * 0.82 < free { (least, cells) = (unwrapped, whole) }
  let shrink = calc.min(1, free / calc.min(cells.sum(), least.sum() * 1.12))
  free = free / shrink
  let (low, high) = if cells.sum() > free { (least, cells) } else { (cells, whole) }
  let share = calc.min(1, (free - low.sum()) / calc.max(high.sum() - low.sum(), 0.01pt))
  set text(font: sans, size: 7.6pt * shrink)
  set par(leading: 0.45em)
  table(
    columns: low.zip(high).map(((a, b)) => (a + (b - a) * share) * shrink + gap),
    inset: (x: gap / 2, y: 3.2pt),
    align: (x, y) => (if item.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
    table.header(..item.header.map(head => text(weight: "bold", head))),
    ..item.rows.enumerate().map(((number, row)) => {
      let cells = row.map(cell => table.cell(breakable: false,
        if cell in verdicts { text(fill: verdicts.at(cell), weight: "bold", cell) }
        else if cell.match(regex("^within.[\d.]+.%$")) != none { text(fill: verdicts.pass, cell) }
        else if cell.match(regex("^above.[\d.]+.%$")) != none { text(fill: verdicts.fail, cell) } else { cell }))
      let band = item.bands.at(str(number), default: none)
      if band == none { return cells }
      let heading = table.cell(colspan: row.len(), align: left, fill: rgb("#eef5fa"), text(fill: blue, band))
      (table.header(level: 2, heading), ..cells)
    }).flatten(),
  )
})

#let show-block(i, item) = {
  if item.kind == "prose" {
    let picture(number) = {
      let own = item.pictures.at(number)
      if "file" in own { box(width: own.width * 170mm, fitted(own.file, 1, own.alt)) } else { own.alt }
    }
    let rule = line(length: 100%, stroke: 0.3pt)
    eval(item.typst, mode: "markup", scope: (horizontalrule: rule, divider: () => rule, picture: picture))
    parbreak()
  } else if item.kind == "summary" {
    block(width: 100%, fill: rgb("#eef5fa"), stroke: (left: 3pt + blue), inset: 10pt, ..if doc.is_edited { warning }, {
      let alone = item.at("alone", default: (scope: "", warnings: (), steps: ()))
      if alone.scope != "" { par(text(size: 9.5pt, alone.scope)) }
      par(strong(text(size: if alone.scope != "" { 12.5pt } else { 1em }, item.texts.first())))
      for line in alone.warnings { par(text(fill: verdicts.fail, strong[Warning:]) + " " + line) }
      for line in item.texts.slice(1) { par(line) }
      if alone.steps.len() == 1 { par(strong[What to do.] + " " + alone.steps.first()) }
      if alone.steps.len() > 1 { block(below: 0.7em, strong[What to do]) + list(..alone.steps) }
      par(text(font: sans, size: 7.8pt, fill: grey, item.data + " The tables are attached to this PDF as CSV files."))
    })
  } else if item.kind == "break" {
    pagebreak(weak: true)
  } else if "notice" in item {
    block(width: 100%, inset: 8pt, breakable: false, sticky: true, ..warning, text(fill: verdicts.fail, strong(item.lead)) + " " + item.text)
  } else if item.kind == "text" {
    par(if item.lead != "" { strong(item.lead) + " " } + item.text)
  } else if item.kind == "list" {
    block(sticky: true, below: 0.7em, strong(item.lead))
    text(size: 9.5pt, list(..item.texts))
  } else if item.kind == "table" {
    block(breakable: not is-provenance(item) and (item.rows.len() > 10 or item.rows.flatten().join(default: "").len() > 1100), above: 1.3em, below: 1.3em, {
      block(sticky: true, below: 0.5em, caption(item))
      data-table(item)
    })
  } else if item.kind == "figure" {
    block(breakable: false, above: 1.2em, below: 1.3em, {
      block(below: 0.5em, fitted(item.file, item.width, item.caption))
      caption(item)
    })
  } else if item.kind == "plain" {
    block(width: 100%, stroke: (left: 2pt + luma(220)), inset: (x: 7pt, y: 4pt), above: 0.2em, breakable: item.text.split("\n").len() > 14, {
      show raw.where(block: true): set text(size: calc.clamp(7.4 * 104 / calc.max(1, item.at("letters", default: 0)), 4, 7.4) * 1pt)
      raw(item.text, block: true)
    })
  } else if item.kind == "method" {
    let before-output = doc.blocks.at(i + 1, default: item).kind == "plain"
    let is-long = item.text.split("\n").len() > 26
    block(width: 100%, fill: rgb("#f4f6f8"), stroke: (left: 2pt + rgb("#9db8cc")), inset: (x: 7pt, y: 6pt),
      breakable: is-long, sticky: before-output and not is-long, below: if before-output { 0.2em } else { 1em },
      raw(item.text, lang: "python", block: true))
  } else if item.kind == "solution" {
    if item.number == 1 { heading[Solutions to the exercises] }
    heading(level: 2)[Exercise #item.number]
  }
}

#let heading-lines = {
  text(font: sans, size: 14pt, weight: "bold", fill: blue, doc.title)
  if doc.author != "" { block(above: 0.9em, text(font: sans, size: 9pt, fill: grey, doc.author)) }
  parbreak()
}
// A short lead-in stays with what it introduces, and the text before the provenance stays with that short appendix.
#let show-blocks(from, to) = for (i, item) in doc.blocks.enumerate().slice(from, to) {
  let later(steps) = doc.blocks.at(i + steps, default: item)
  let leads = item.kind == "prose" and item.length < 260 and not item.typst.contains("\n=") and later(1).kind not in ("prose", "solution")
  if leads or item.kind in ("prose", "text", "list") and is-provenance(later(2)) {
    block(sticky: true, width: 100%, above: if item.at("typst", default: "").starts-with("=") { 1.7em } else { auto }, show-block(i, item))
  } else { show-block(i, item) }
}

// A first page that is read alone shrinks a little if it would not fit.
#let first-break = doc.blocks.position(item => item.kind == "break")
#if first-break != none and doc.blocks.any(item => "alone" in item) {
  layout(room => {
    let first-page = block(width: room.width, heading-lines + show-blocks(0, first-break))
    let factor = (room.height - 1mm) / measure(first-page).height
    if 0.7 < factor and factor < 1 { align(center, scale(factor * 100%, reflow: true, align(left, first-page))) } else { first-page }
  })
  show-blocks(first-break, doc.blocks.len())
} else {
  heading-lines
  show-blocks(0, doc.blocks.len())
}
