-- For wrk: each request has the next cookie of the file that the argument names, and an id of its own.
local endings, id = {}, 0

function init(args)
  for cookie in io.lines(args[1]) do
    endings[#endings + 1] = ' HTTP/1.1\r\nHost: ' .. wrk.headers.Host .. '\r\nCookie: ' .. cookie .. '\r\n\r\n'
  end
  id = tonumber(args[2])
end

function request()
  id = id + 1
  return 'GET /orders/' .. id .. endings[id % #endings + 1]
end
