-- Edits the age-structured template in Neovim, whose own client talks to `sqm lsp`. tests/tools_lsp.rs starts it.

---@param what string
---@param done fun(): boolean
local function wait_for(what, done)
  assert(vim.wait(60000, done, 20), "gave up waiting for " .. what)
end

--- Puts the cursor at the end of the first match.
---@param pattern string
local function go_to(pattern)
  vim.fn.cursor(1, 1)
  assert(vim.fn.search(pattern, "ce") > 0, "the buffer lacks " .. pattern)
end

---@param method string
---@param params table?
---@return any
local function ask(method, params)
  params = params or vim.lsp.util.make_position_params(0, "utf-16")
  local _, answer = next(assert(vim.lsp.buf_request_sync(0, "textDocument/" .. method, params, 60000)))
  return assert(answer.result, method .. " has no answer")
end

---@return string[]
local function lines()
  return vim.api.nvim_buf_get_lines(0, 0, -1, true)
end

local function session()
  vim.cmd("edit model.sqm")
  local original = lines()

  vim.cmd("%s/^natural .*/natural  M * steepnes/")
  wait_for("the mistake", function()
    return #vim.diagnostic.get(0) == 1
  end)
  go_to("M \\* s")
  local mistake, cursor = vim.diagnostic.get(0)[1], vim.api.nvim_win_get_cursor(0)
  assert(mistake.lnum + 1 == cursor[1] and mistake.col == cursor[2], vim.inspect(mistake))

  local range = vim.lsp.util.make_range_params(0, "utf-16")
  range.context = { diagnostics = {} }
  vim.lsp.util.apply_workspace_edit(ask("codeAction", range)[1].edit, "utf-16")
  assert(vim.api.nvim_get_current_line() == "natural  M * steepness", vim.api.nvim_get_current_line())
  wait_for("the mistake to go", function()
    return #vim.diagnostic.get(0) == 0
  end)

  go_to("sum(maturity")
  assert(ask("hover").contents.value:find("Varies by `age` (12)", 1, true))
  assert(lines()[ask("definition").range.start.line + 1]:find("^maturity +logistic"))

  go_to("index\\.c")
  local labels = vim.tbl_map(function(item)
    return item.label
  end, ask("completion"))
  assert(vim.tbl_contains(labels, "biomass_t"), vim.inspect(labels))

  vim.cmd("%s/^natural .*/  natural M/")
  local edits = ask("formatting", vim.lsp.util.make_formatting_params({}))
  vim.lsp.util.apply_text_edits(edits, vim.api.nvim_get_current_buf(), "utf-16")
  assert(vim.deep_equal(lines(), original), table.concat(lines(), "\n"))
end

local passed, problem = pcall(session)
io.stdout:write(passed and "passed" or tostring(problem))
vim.cmd(passed and "quitall!" or "cquit")
