-- Reads a JSON list of {format, source} and writes, for each, its HTML, its Typst, its title and its headings.
-- Raw markup, pictures and attributes never pass: a cell can give text, structure and equations only.
local formats = { markdown = "commonmark+tex_math_dollars+pipe_tables+smart", html = "html" }

local safe = {
  RawInline = function(raw) return pandoc.Str(raw.text) end,
  RawBlock = function(raw) return pandoc.Para({ pandoc.Str(raw.text) }) end,
  Image = function(image) return image.caption end,
  Span = function(span) return span.content end,
  Div = function(div) return div.content end,
  Code = function(code) return pandoc.Code(code.text) end,
  CodeBlock = function(code) return pandoc.CodeBlock(code.text) end,
  Link = function(link)
    return link.target:match("^https?://") and pandoc.Link(link.content, link.target) or link.content
  end,
}

local function no_attributes(element)
  if element.attr and element.t ~= "Header" then element.attr = pandoc.Attr() end
  return element
end

local literal = {
  Str = function(word) return pandoc.RawInline("typst", '#"' .. word.text:gsub('[\\"]', "\\%0") .. '";') end,
  Header = function(header) return pandoc.Header(header.level - 1, header.content) end,
}

local results = pandoc.List()
for number, piece in ipairs(pandoc.json.decode(io.read("a"), false)) do
  local title, headings = "", pandoc.List()
  local document = pandoc.read(piece.source .. "\n\n", formats[piece.format], {}, {}):walk(safe)
  document = document:walk({ Block = no_attributes, Inline = no_attributes }):walk({
    Header = function(header)
      local text = pandoc.utils.stringify(header)
      if header.level == 1 and number == 1 then
        title = text
        return {}
      end
      local id = "s" .. number .. "-" .. #headings .. "-" .. header.level
      if header.level <= 2 then headings:insert({ id = id, text = text }) end
      return pandoc.Header(math.max(header.level, 2), header.content, pandoc.Attr(header.level <= 2 and id or ""))
    end,
  })
  results:insert({
    title = title,
    headings = headings,
    html = pandoc.write(document, "html", { html_math_method = "mathml", wrap_text = "none" }),
    typst = pandoc.write(document:walk(literal), "typst", { wrap_text = "none" }),
  })
end
io.write(pandoc.json.encode(results))
