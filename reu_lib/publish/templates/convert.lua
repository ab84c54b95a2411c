-- Reads a JSON list of {format, source}. Writes for each its HTML, its Typst, its title and headings, the pictures that
-- it asks for, and what was lost. No markup passes as it is: a cell gives text, structure, equations and pictures only.
local formats = { markdown = "commonmark+tex_math_dollars+pipe_tables+strikeout+smart", html = "html" }
local active = { "script", "iframe", "object", "embed", "video", "audio", "canvas" }

-- HTML within Markdown comes in fragments, so the whole cell goes through HTML once. Equations travel as code.
local function with_html_read(document)
  local has_html = false
  local function note() has_html = true end
  document:walk({ RawInline = note, RawBlock = note })
  if not has_html then return document, "" end
  local hidden = document:walk({
    Math = function(math) return pandoc.Code(math.text, pandoc.Attr("", { math.mathtype })) end,
    CodeBlock = function(code) return pandoc.CodeBlock(code.text) end,
  })
  local html = pandoc.write(hidden, "html", { wrap_text = "none" })
  return pandoc.read(html, "html"):walk({
    Code = function(code)
      local kind = code.classes[1]
      if kind == "InlineMath" or kind == "DisplayMath" then return pandoc.Math(kind, code.text) end
    end,
  }), html
end

local safe = {
  RawInline = function(raw) return pandoc.Str(raw.text) end,
  RawBlock = function(raw) return pandoc.Para({ pandoc.Str(raw.text) }) end,
  Span = function(span) return span.content end,
  Div = function(div) return div.content end,
  Figure = function(figure) return figure.content .. figure.caption.long end,
}

local function no_attributes(element)
  if element.attr and element.t ~= "Header" then element.attr = pandoc.Attr() end
  return element
end

local as_html = {
  Image = function(image) return pandoc.RawInline("html", '<img data-picture="' .. image.src .. '">') end,
  Table = function(wide) return pandoc.Div({ wide }, { class = "scroll" }) end,
  Math = function(math) -- a browser breaks no equation across lines
    if math.mathtype == "InlineMath" and #math.text > 10 then return pandoc.Span({ math }, { class = "long" }) end
  end,
}
local as_typst = {
  Link = function(link) return link.target:match("^#") and link.content or link end,
  Str = function(word) return pandoc.RawInline("typst", '#"' .. word.text:gsub('[\\"]', "\\%0") .. '";') end,
  Image = function(image) return pandoc.RawInline("typst", "#picture(" .. image.src .. ");") end,
  Header = function(header) return pandoc.Header(header.level - 1, header.content) end,
  -- A paragraph stays on the page of the equation that it introduces.
  Pandoc = function(document)
    local blocks = pandoc.List()
    for number, block in ipairs(document.blocks) do
      local following = document.blocks[number + 1]
      local first = following and following.t == "Para" and following.content[1]
      if block.t == "Para" and first and first.t == "Math" and first.mathtype == "DisplayMath" then
        blocks:extend({ pandoc.RawBlock("typst", "#block(sticky: true, width: 100%)["), block, pandoc.RawBlock("typst", "]") })
      else
        blocks:insert(block)
      end
    end
    return pandoc.Pandoc(blocks)
  end,
}

local results = pandoc.List()
for number, piece in ipairs(pandoc.json.decode(io.read("a"), false)) do
  local title, headings, pictures, lost = "", pandoc.List(), pandoc.List(), pandoc.List()
  local document, markup = with_html_read(pandoc.read(piece.source .. "\n\n", formats[piece.format], {}, {}))
  markup = (piece.format == "html" and piece.source or markup):lower()
  for _, tag in ipairs(active) do
    if markup:find("<" .. tag .. "[%s>]") then lost:insert("the HTML element <" .. tag .. ">, which a report cannot show") end
  end
  document = document:walk(safe):walk({
    Link = function(link)
      local leads_somewhere = link.target:match("^https?://") or pandoc.List(piece.targets):includes(link.target)
      return leads_somewhere and pandoc.Link(link.content, link.target) or link.content
    end,
    Image = function(image)
      local alt = pandoc.utils.stringify(image.caption)
      pictures:insert({ source = image.src, alt = alt, width = image.attributes.width or "" })
      return pandoc.Image({}, tostring(#pictures - 1))
    end,
  })
  document = document:walk({ Block = no_attributes, Inline = no_attributes }):walk({
    Header = function(header)
      local words = pandoc.Pandoc({ pandoc.Plain(header.content) })
      local text = pandoc.write(words, "plain", { wrap_text = "none" }):gsub("%s+$", ""):gsub("_%(([%d.]+)%)", "%1")
      if header.level == 1 and number == 1 and title == "" then
        title = text
        return {}
      end
      local id = "s" .. number .. "-" .. #headings .. "-" .. header.level
      if header.level <= 2 then headings:insert({ id = id, text = text }) end
      return pandoc.Header(math.max(header.level, 2), header.content, pandoc.Attr(header.level <= 2 and id or ""))
    end,
  })
  local html = pandoc.write(document:walk(as_html), "html", { html_math_method = "mathml", wrap_text = "none" })
  if html:find('<span class="math') then lost:insert("the formatting of an equation (its source text is shown instead)") end
  results:insert({
    title = title,
    headings = headings,
    pictures = pictures,
    lost = lost,
    html = html,
    typst = pandoc.write(document:walk(as_typst), "typst", { wrap_text = "none" }),
  })
end
io.write(pandoc.json.encode(results))
