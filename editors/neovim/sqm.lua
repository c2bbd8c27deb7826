vim.cmd("autocmd BufRead,BufNewFile *.sqm set filetype=sqm")

---@type integer?
local client
vim.api.nvim_create_autocmd("FileType", {
  pattern = "sqm",
  callback = function()
    vim.bo.commentstring = "# %s"
    vim.bo.omnifunc = "v:lua.vim.lsp.omnifunc"
    local config = { name = "sqm", cmd = { "sqm", "lsp" } }
    if vim.lsp.start then
      vim.lsp.start(config)
    else -- Neovim 0.7
      client = client or vim.lsp.start_client(config)
      vim.lsp.buf_attach_client(0, client)
    end
  end,
})
