-- Wireshark's view of Sixrail: ACH6 with its bodies, End.Copc signalling, and the flow IDs
-- and sequence numbers of redundancy. See docs/wireshark.md.
--
-- Wireshark has no hook for an IPv6 option or an SRH, so this is a post-dissector that walks
-- the extension headers behind each IPv6 header that Wireshark has found.

local sixrail = Proto("sixrail", "Sixrail")
local ach6 = Proto("ach6", "Associated Channel over IPv6")
local copc = Proto("copc", "End.Copc Signalling")

-- Fields ---------------------------------------------------------------------------------------

local fields, owned = {}, { [sixrail] = {}, [ach6] = {}, [copc] = {} }

-- Declares a field, and returns it as a part of a layout.
local function part(name, kind, size, title, ...)
    local owner = ({ sixrail = sixrail, ach6 = ach6, copc = copc })[name:match("^%w+")]
    fields[name] = ProtoField[kind](name, title, ...)
    table.insert(owned[owner], fields[name])
    return { field = fields[name], size = size }
end

local function number(name, size, title, names) return part(name, "uint" .. 8 * size, size, title, base.DEC, names) end
local function hex(name, size, title, names) return part(name, "uint" .. 8 * size, size, title, base.HEX, names) end
local function address(name, title) return part(name, "ipv6", 16, title) end
local function gap(size) return { size = size } end
-- A flag takes no room, so that several can share a byte.
local function flag(name, title, mask)
    local p = part(name, "bool", 1, title, 8, nil, mask)
    p.overlaid = true
    return p
end
-- These two take the rest of a value.
local function text(name, title) return part(name, "string", nil, title) end
local function bytes(name, title) return part(name, "bytes", nil, title) end

local function ntp_time(name, title)
    local p = part(name, "absolute_time", 8, title, base.UTC)
    p.value = function(range)
        local seconds_to_1970 = 2208988800
        if range:uint64() == UInt64(0) then return NSTime(0, 0) end
        return NSTime((range(0, 4):uint() - seconds_to_1970) % 2 ^ 32, math.floor(range(4, 4):uint() / 2 ^ 32 * 1e9))
    end
    return p
end

local malformed = ProtoExpert.new("sixrail.malformed", "The message is cut short", expert.group.MALFORMED, expert.severity.ERROR)
sixrail.experts = { malformed }

-- Layouts --------------------------------------------------------------------------------------

-- A layout is a list of parts. With `repeated` it is shown until the value ends.

-- Returns what follows an offset, or nil. An empty range cannot be had at a frame's end.
local function from(range, at)
    if at < range:len() then return range(at) end
end

-- Shows a layout. It returns whether the range had all of it, and what follows.
local function show(tree, range, layout)
    local at, length = 0, range and range:len() or 0
    repeat
        for _, p in ipairs(layout) do
            local size = p.size or length - at
            if at + size > length then
                tree:add_proto_expert_info(malformed)
                return false
            elseif p.value then
                tree:add(p.field, range(at, size), p.value(range(at, size)))
            elseif p.field and size > 0 then
                tree:add(p.field, range(at, size))
            end
            at = at + (p.overlaid and 0 or size)
        end
    until not layout.repeated or at >= length
    return true, range and from(range, at)
end

-- A family of TLVs has the parts of their header, of which the last two are the type and the
-- length; the names and layouts of the types; and a layout for other values.
local function family(prefix, before, type_size, types)
    local names = {}
    for code, layout in pairs(types) do names[code] = layout.name end
    local header = { number(prefix .. ".type", type_size, "Type", names), number(prefix .. ".length", 2, "Length") }
    if before then table.insert(header, 1, before) end
    return { header = header, type_at = before and before.size or 0, type_size = type_size, types = types, other = { bytes(prefix .. ".value", "Value") } }
end

local function show_tlvs(tree, range, tlvs)
    local header_size = tlvs.type_at + tlvs.type_size + 2
    while range do
        if range:len() < header_size or range:len() < header_size + range(header_size - 2, 2):uint() then
            return tree:add_proto_expert_info(malformed)
        end
        local tlv = range(0, header_size + range(header_size - 2, 2):uint())
        local layout = tlvs.types[tlv(tlvs.type_at, tlvs.type_size):uint()]
        local subtree = tree:add(tlv, layout and layout.name or "Unknown TLV")
        local _, value = show(subtree, tlv, tlvs.header)
        if value then show(subtree, value, layout and #layout > 0 and layout or tlvs.other) end
        range = from(range, tlv:len())
    end
end

-- Shows a header and the TLVs behind it, and returns whether the header is whole.
local function show_message(tree, range, header, tlvs)
    local whole, rest = show(tree, range, header)
    show_tlvs(tree, rest, tlvs)
    return whole
end

local function seal(prefix)
    local stamp = part(prefix .. ".seal.time", "absolute_time", 8, "Time", base.UTC)
    stamp.value = function(range) return NSTime((range:uint64() / 1000000000):tonumber(), (range:uint64() % 1000000000):tonumber()) end
    return { name = "Seal", stamp, bytes(prefix .. ".seal.mac", "MAC") }
end

-- The bodies of ACH6 -----------------------------------------------------------------------------

local ach6_seal = seal("ach6")

local echo_kinds = { "request", "reply" }
local echo_header = {
    number("ach6.echo.version", 1, "Version"),
    number("ach6.echo.kind", 1, "Kind", echo_kinds),
    number("ach6.echo.code", 1, "Code", { [0] = "none", "egress", "mid-point", "egress without a monitor" }),
    number("ach6.echo.segments_left", 1, "Segments Left on arrival"),
    hex("ach6.echo.identifier", 4, "Identifier"),
    number("ach6.echo.sequence", 4, "Sequence"),
    address("ach6.echo.path_segment", "The request's Path Segment"),
    address("ach6.echo.sid", "Answered by"),
}
local echo_tlvs = family("ach6.echo.tlv", nil, 2, { { name = "Padding" } })

local function echo(tree, body)
    if show_message(tree, body, echo_header, echo_tlvs) then
        return string.format("%s, sequence %d", echo_kinds[body(1, 1):uint()] or "of an unknown kind", body(8, 4):uint())
    end
end

local delay_start = { number("ach6.delay.sequence", 4, "Sequence"), ntp_time("ach6.delay.time", "Sent"), hex("ach6.delay.error", 2, "Error estimate") }
local delay_query = { delay_start[1], delay_start[2], delay_start[3], gap(30) }
local delay_reflection = {
    delay_start[1], delay_start[2], delay_start[3], gap(2),
    ntp_time("ach6.delay.received", "Received"),
    number("ach6.delay.sender_sequence", 4, "The sender's sequence"),
    ntp_time("ach6.delay.sender_time", "The sender's time"),
    hex("ach6.delay.sender_error", 2, "The sender's error estimate"), gap(2),
    number("ach6.delay.sender_hop_limit", 1, "The sender's hop limit on arrival"), gap(3),
}
local delay_tlvs = family("ach6.delay.tlv", hex("ach6.delay.tlv.flags", 1, "Flags"), 1, {
    [252] = {
        name = "Hops", repeated = true,
        number("ach6.delay.hop.segments_left", 1, "Segments Left"), gap(3), ntp_time("ach6.delay.hop.time", "Passed"),
    },
})

local function delay(tree, body)
    local reflected = body:len() >= 24 and body(16, 8):uint64() ~= UInt64(0)
    if show_message(tree, body, reflected and delay_reflection or delay_query, delay_tlvs) then
        return string.format("%s, sequence %d", reflected and "reflection" or "query", body(0, 4):uint())
    end
end

local reservation_types = { "query", "reserve", "release", "accept", "refuse", "progress" }
local reservation_header = {
    number("ach6.reservation.version", 1, "Version"),
    number("ach6.reservation.type", 1, "Type", reservation_types),
    flag("ach6.reservation.standby", "Standby", 0x01), flag("ach6.reservation.trace", "Trace", 0x02), gap(2),
    hex("ach6.reservation.path", 8, "Path"),
    number("ach6.reservation.sequence", 8, "Sequence"),
    hex("ach6.reservation.record", 4, "Record"),
}
local reservation_tlvs = family("ach6.reservation.tlv", nil, 2, {
    {
        name = "Terms", number("ach6.reservation.kbps", 8, "Rate in kbit/s"),
        number("ach6.reservation.refresh", 4, "Refresh interval in ms"), number("ach6.reservation.priority", 1, "Priority"),
    },
    {
        name = "Failure", address("ach6.reservation.failed_at", "At"),
        number("ach6.reservation.cause", 1, "Cause", {
            "no answer", "no route", "no bandwidth", "displaced", "unenforceable", "Path Segment taken", "data plane", "unsupported",
        }),
        text("ach6.reservation.detail", "Detail"),
    },
    [0xffff] = ach6_seal,
})

local function reservation(tree, body)
    if show_message(tree, body, reservation_header, reservation_tlvs) then return reservation_types[body(1, 1):uint()] end
end

-- Three bodies are those of MPLS's associated channel, for which Wireshark has dissectors.
local function as_in_mpls(channel, tree, body, pinfo)
    DissectorTable.get("pwach.channel_type"):get_dissector(channel):call(body:tvb(), pinfo, tree)
end

local function continuity(tree, body, pinfo)
    as_in_mpls(0x0022, tree, body, pinfo)
    return ({ [0] = "AdminDown", "Down", "Init", "Up" })[body:bitfield(8, 2)]
end

local function loss(tree, body, pinfo)
    as_in_mpls(0x000a, tree, body, pinfo)
    return body:bitfield(4, 1) == 1 and "response" or "query"
end

local psc_requests = { [0] = "NR", "DNR", [4] = "WTR", [5] = "MS", [7] = "SD", [10] = "SF", [12] = "FS", [14] = "LO" }
local psc_tlvs = family("ach6.psc.tlv", nil, 2, { [0xfff8] = ach6_seal })

local function protection(tree, body, pinfo)
    local header = body
    if body:len() == 4 then
        -- The draft's form leaves out the length of the TLVs.
        header = ByteArray.new(body:bytes():tohex() .. "00000000"):tvb("PSC")()
    end
    as_in_mpls(0x0024, tree, header, pinfo)
    show_tlvs(tree, from(body, 8), psc_tlvs)
    return string.format("%s(%d,%d)", psc_requests[body:bitfield(2, 4)] or "?", body(2, 1):uint(), body(3, 1):uint())
end

-- Each body's function shows it, and returns a few words for the Info column or nil.
local channels = {
    [0x000a] = { name = "Loss", least = 52, show = loss },
    [0x0022] = { name = "Continuity", least = 24, show = continuity },
    [0x0024] = { name = "Protection", least = 4, show = protection },
    [0x7ff8] = { name = "Echo", least = 1, show = echo },
    [0x7ff9] = { name = "Delay", least = 1, show = delay },
    [0x7ffa] = { name = "Reservation", least = 1, show = reservation },
}

-- ACH6 -------------------------------------------------------------------------------------------

local END_TO_END, HOP_BY_HOP, PAYLOAD = 0, 1, 2
local channel_names = {}
for code, channel in pairs(channels) do channel_names[code] = channel.name end
number("ach6.form", 1, "Form", { [END_TO_END] = "end to end", [HOP_BY_HOP] = "hop by hop", [PAYLOAD] = "payload" })
address("ach6.path_segment", "Path Segment")
bytes("ach6.body", "Body")
local channel_type = { hex("ach6.type", 2, "Channel type", channel_names) }

ach6.prefs.end_to_end_option = Pref.uint("End-to-end option", 0x1e, "The type of the option behind the SRH")
ach6.prefs.hop_by_hop_option = Pref.uint("Hop-by-hop option", 0x3e, "The type of the option before the SRH")

local function summarise(pinfo, protocol, words)
    pinfo.cols.protocol = protocol
    pinfo.cols.info = words
end

local function show_ach6(root, pinfo, message, srh)
    local tree = root:add(ach6, message.value)
    tree:add(fields["ach6.form"], message.form):set_generated()
    local last_entry = srh and srh(4, 1):uint() or 0
    if last_entry > 0 and srh:len() >= 24 + 16 * last_entry then tree:add(fields["ach6.path_segment"], srh(8 + 16 * last_entry, 16)) end
    local whole, body = show(tree, message.value, channel_type)
    if not whole then return end
    local code = message.value(0, 2):uint()
    local channel, words = channels[code], nil
    if channel and body and body:len() >= channel.least then
        -- Wireshark's own dissectors raise an error for a body that contradicts itself.
        local sound, result = pcall(channel.show, tree, body, pinfo)
        if sound then words = result else tree:add_proto_expert_info(malformed) end
    elseif channel then
        tree:add_proto_expert_info(malformed)
    elseif body then
        tree:add(fields["ach6.body"], body)
    end
    words = (channel and channel.name or string.format("Channel type 0x%04x", code)) .. (words and " " .. words or "")
    tree:append_text(", " .. words)
    summarise(pinfo, "ACH6", words .. (message.form == HOP_BY_HOP and ", hop by hop" or ""))
end

local function find_option(header)
    local at = 2
    while at + 2 <= header:len() do
        local option, length = header(at, 1):uint(), header(at + 1, 1):uint()
        local form = option == ach6.prefs.end_to_end_option and END_TO_END or option == ach6.prefs.hop_by_hop_option and HOP_BY_HOP
        if form and length > 0 and at + 2 + length <= header:len() then return { form = form, value = header(at + 2, length) } end
        at = at + (option == 0 and 1 or 2 + length)
    end
end

-- End.Copc ---------------------------------------------------------------------------------------

local copc_types = { "setup", "confirm", "release", "released", "failed" }
local copc_header = {
    gap(4), number("copc.version", 1, "Version"), number("copc.type", 1, "Type", copc_types), flag("copc.keep_srh", "Keep the SRH", 0x01), gap(2),
}
local copc_tlvs = family("copc.tlv", nil, 1, {
    {
        name = "Path", hex("copc.path", 8, "Path"), number("copc.sequence", 8, "Sequence"),
        number("copc.refresh", 4, "Refresh interval in ms"), address("copc.origin", "Origin"),
    },
    { name = "Hops", repeated = true, address("copc.hop", "Hop") },
    { name = "Link", number("copc.link.hop", 1, "Hop"), address("copc.link.next_hop", "Next hop"), text("copc.link.interface", "Interface") },
    { name = "Wishes", repeated = true, hex("copc.wish", 4, "Label") },
    { name = "Record", repeated = true, address("copc.record", "SID and label") },
    {
        name = "Failure", number("copc.failed_hop", 1, "Hop"),
        number("copc.cause", 1, "Cause", {
            "no answer", "no route", "no link", "loop", "the head end's limit", "no label", "data plane", "unsupported", "no bandwidth", "displaced",
        }),
        text("copc.detail", "Detail"),
    },
    { name = "Bandwidth", number("copc.kbps", 8, "Rate in kbit/s"), hex("copc.connection", 8, "Connection"), number("copc.priority", 1, "Priority") },
    [255] = seal("copc"),
})

local function show_copc(root, pinfo, icmp)
    local ECHO_REQUEST, ECHO_REPLY = 128, 129
    if icmp:len() < 12 or icmp(8, 4):raw() ~= "SXRC" or icmp(0, 1):uint() ~= ECHO_REQUEST and icmp(0, 1):uint() ~= ECHO_REPLY then return end
    local tree = root:add(copc, icmp(8))
    if show_message(tree, icmp(8), copc_header, copc_tlvs) then
        local words = copc_types[icmp(13, 1):uint()] or "unknown"
        tree:append_text(", " .. words)
        summarise(pinfo, "End.Copc", words)
    end
end

-- Redundancy -------------------------------------------------------------------------------------

address("sixrail.merging_sid", "Merging SID")
hex("sixrail.flow_id", 8, "Flow ID")
number("sixrail.sequence", 4, "Sequence number")

sixrail.prefs.merging_sids = Pref.string("Merging SIDs", "",
    "End.M's prefixes, such as 2001:db8:b:2:e::/80, each with @offset+bits if the number is in the SID. Unset, any /80 whose SRH has a Tag.")

-- Addresses are handled as strings of 128 ones and zeros.
local function to_bits(digits)
    return (digits:gsub("%x", function(digit)
        local n = tonumber(digit, 16)
        return string.format("%d%d%d%d", math.floor(n / 8), math.floor(n / 4) % 2, math.floor(n / 2) % 2, n % 2)
    end))
end

local function parse_address(written)
    local function digits(groups) return (groups:gsub("(%x+):?", function(group) return string.rep("0", 4 - #group) .. group end)) end
    local left, right = written:match("^(.-)::(.*)$")
    left, right = digits(left or written), digits(right or "")
    local all = left .. string.rep("0", written:find("::") and 32 - #left - #right or 0) .. right
    return all:match("^" .. string.rep("%x", 32) .. "$") and to_bits(all)
end

local merging_sids = {}

function sixrail.prefs_changed()
    merging_sids = {}
    for entry in sixrail.prefs.merging_sids:gmatch("[^,%s]+") do
        local written, length, field = entry:match("^([%x:]+)/(%d+)(.*)$")
        local offset, width = (field or ""):match("^@(%d+)%+(%d+)$")
        local sid = { bits = written and parse_address(written), length = tonumber(length), offset = tonumber(offset), width = tonumber(width) }
        if sid.bits and sid.length <= 128 and (field == "" or sid.offset and sid.width > 0 and sid.width <= 32 and sid.offset + sid.width <= 128) then
            table.insert(merging_sids, sid)
        else
            report_failure("sixrail.merging_sids: write " .. entry .. " like 2001:db8:b:2:e::/80 or 2001:db8:b:2:e::/80@112+16")
        end
    end
end

local function find_merging_sid(bits, srh)
    for _, sid in ipairs(merging_sids) do
        if bits:sub(1, sid.length) == sid.bits:sub(1, sid.length) and (srh or sid.offset) then return sid end
    end
    return #merging_sids == 0 and srh and srh(6, 2):uint() ~= 0 and { length = 80 }
end

local function show_numbers(root, pinfo, last_segment, srh)
    local bits = to_bits(last_segment:bytes():tohex())
    local sid = find_merging_sid(bits, srh)
    if not sid then return end
    local holder, sequence = last_segment, nil
    if sid.offset then
        sequence = tonumber(bits:sub(sid.offset + 1, sid.offset + sid.width), 2)
    else
        holder, sequence = srh(6, 2), srh(6, 2):uint()
    end
    -- The flow ID is the argument, as far as the number.
    local id = (string.rep("0", 64) .. bits:sub(sid.length + 1, sid.offset or 128)):sub(-64)
    local flow_id = UInt64.new(tonumber(id:sub(33), 2), tonumber(id:sub(1, 32), 2))
    local words = string.format("flow 0x%s, number %d", flow_id:tohex():gsub("^0+(.)", "%1"), sequence)
    local tree = root:add(sixrail, last_segment, "Sixrail redundancy, " .. words)
    tree:add(fields["sixrail.merging_sid"], last_segment)
    tree:add(fields["sixrail.flow_id"], last_segment, flow_id)
    tree:add(fields["sixrail.sequence"], holder, sequence)
    pinfo.cols.info:append(" [" .. words .. "]")
end

-- The packet -------------------------------------------------------------------------------------

local HOP_BY_HOP_OPTIONS, ROUTING, ICMPV6, DESTINATION_OPTIONS, EXPERIMENTAL = 0, 43, 58, 60, 253
local SRH = 4

local function show_packet(root, pinfo, packet)
    packet = packet(0, math.min(packet:len(), 40 + packet(4, 2):uint()))
    local protocol, rest, srh, message = packet(6, 1):uint(), from(packet, 40), nil, nil
    while protocol == HOP_BY_HOP_OPTIONS or protocol == ROUTING or protocol == DESTINATION_OPTIONS do
        if not rest or rest:len() < 8 or rest:len() < 8 + 8 * rest(1, 1):uint() then return end
        local header = rest(0, 8 + 8 * rest(1, 1):uint())
        if protocol == ROUTING and header(2, 1):uint() == SRH and header:len() >= 24 then
            srh = srh or header
        elseif protocol == DESTINATION_OPTIONS then
            message = message or find_option(header)
        end
        protocol, rest = header(0, 1):uint(), from(rest, header:len())
    end
    message = message or protocol == EXPERIMENTAL and rest and { form = PAYLOAD, value = rest }
    if message then
        show_ach6(root, pinfo, message, srh)
    elseif protocol == ICMPV6 and rest then
        show_copc(root, pinfo, rest)
    end
    show_numbers(root, pinfo, srh and srh(8, 16) or packet(24, 16), srh)
end

local ipv6_versions = Field.new("ipv6.version")

function sixrail.dissector(tvb, pinfo, root)
    for _, version in ipairs({ ipv6_versions() }) do
        -- A reassembled packet has bytes of its own.
        local source = version.source or tvb
        if version.offset + 40 <= source:len() then show_packet(root, pinfo, source(version.offset, source:len() - version.offset)) end
    end
end

for owner, list in pairs(owned) do owner.fields = list end
register_postdissector(sixrail)
