# The settings of one portfolio. Only `prices` is required, and paths are relative to this file.
# Try them with `skewbl check portfolio.yaml`, then `skewbl run portfolio.yaml`.
name: portfolio

prices:
  source: sample             # sample | file | yahoo
  # path: prices.csv         # set source: file too. A file, a folder or a glob
  # tickers: [AAPL, MSFT, KO, XOM]   # needed for yahoo; otherwise picks some

window: {months: 120, min_months: 60}   # months: all, for an expanding window

market:
  weights: equal             # equal | yahoo | caps.csv | {AAPL: 2400, MSFT: 1800, ...}
  risk_aversion: 2.5
  tau: 0.025
  risk_free: 0%/year         # or a file of dated monthly returns

groups:
  # tech: [AAPL, MSFT]

# Views are total returns, and a rate always carries its period. Or name a file: views.csv
views:
  # - {long: AAPL, return: 1%/month, stdev: 1%/month}
  # - {long: tech, short: [KO, XOM], return: 2%/year, confidence: 60%, from: 2022-01}

constraints:                 # leave it out for none: weights may then be large and negative
  bounds: [0%, 100%]         # long only. [0%, 30%] also caps each stock
  # assets: {KO: [0%, 5%]}
  # groups: {tech: [20%, 60%]}
  # turnover: 20%

choose: {rule: utility}      # or {rule: min_cvar, target: 0.6%/month}

trading:
  # holdings: holdings.csv   # columns ticker and shares, and a CASH row
  # cost_bps: 5

# For `skewbl serve`. With `prefect deploy`, the schedule is the one in prefect.yaml.
schedule: {cron: "0 6 1 * *", timezone: America/New_York}
