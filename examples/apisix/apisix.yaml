# Routes for APISIX's standalone mode.
routes:
  - uri: /*
    upstream: {type: roundrobin, nodes: {"127.0.0.1:8080": 1}}
    plugins:
      ext-plugin-pre-req:
        conf: [{name: quota, value: '{"per_minute": 2}'}]
      ext-plugin-post-resp:
        conf: [{name: redact, value: '{"pattern": "sk-[0-9a-z]+"}'}]
#END
