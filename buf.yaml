version: v2
modules:
  - path: proto
lint:
  use:
    - STANDARD
  except:
    # Enum values are typed by users and shared with vpp-agent, which neither
    # prefixes them nor reserves zero.
    - ENUM_VALUE_PREFIX
    - ENUM_ZERO_VALUE_SUFFIX
breaking:
  use:
    - WIRE_JSON
