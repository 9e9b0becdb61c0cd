-- Sends one request with random keys, and prints a last line of JSON.
-- Arguments: the request's file, the keys' file, text that each response must have, text that none may have.

local before, after, required, forbidden
local keys, threads = {}, {}
-- Global, so that done() can read them from each thread.
wrong, example = 0, ""

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  before, after = assert(io.open(args[1], "rb")):read("*a"):match("^(.-):key(.*)$")
  for key in io.lines(args[2]) do
    keys[#keys + 1] = key
  end
  required, forbidden = args[3], args[4]
  math.randomseed(os.time())
  -- Where the status tells of every error, wrk counts those itself, and is spared copying the bodies.
  if not required then
    response = nil
  end
end

function request()
  return before .. keys[math.random(#keys)] .. after
end

function response(status, _, body)
  if status ~= 200 or not body:find(required, 1, true) or body:find(forbidden, 1, true) then
    wrong, example = wrong + 1, body
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  local rejected = 0
  for _, thread in ipairs(threads) do
    rejected = rejected + thread:get("wrong")
    io.write(thread:get("example"), "\n")
  end
  print(string.format(
    '{"requests": %d, "failed": %d, "microseconds": %d, "p99_microseconds": %d}',
    summary.requests, failed + math.max(rejected, errors.status), summary.duration, latency:percentile(99)
  ))
end
