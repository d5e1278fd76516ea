using System.Numerics;
using IrsFl.Testbed.Planning;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>What must hold between the keys of the radios and the board.</summary>
internal static class DeviceRules
{
    public static BenchRule[] Of(BenchSettings bench)
    {
        var (radio, nodes, irs) = (bench.Radio, bench.Nodes, bench.Irs);
        var isLab = bench.Base != BenchBase.Paper;
        var receiver = bench.Receiver;
        var isSoapy = radio.Driver == RadioDriver.Soapy;
        var elementCount = irs.Rows * irs.Columns;
        var perNode = Invariant($"the {nodes.Count} nodes");
        return
        [
            new(!BitOperations.IsPow2(radio.FftSize), "radio.fft_size must be a power of two", "radio.fft_size"),
            new(
                isLab && radio.Subcarriers > radio.FftSize - 2,
                "radio.subcarriers must be at most radio.fft_size - 2",
                "radio.subcarriers radio.fft_size"
            ),
            new(
                radio.PrefixSamples > radio.FftSize,
                "radio.prefix_samples must be at most radio.fft_size",
                "radio.prefix_samples radio.fft_size"
            ),
            new(
                radio.CarrierHz < radio.SampleRateHz,
                "radio.carrier_hz must be above radio.sample_rate_hz",
                "radio.carrier_hz radio.sample_rate_hz"
            ),
            new(
                elementCount > BenchSettings.MaxElements,
                Invariant($"the surface is limited to {BenchSettings.MaxElements} elements"),
                "irs.rows irs.columns"
            ),
            new(
                (long)nodes.Count * radio.Subcarriers * receiver.AntennaCount * elementCount > ChannelSet.MaxCascadeEntries,
                Invariant($"nodes x subcarriers x antennas x elements is limited to {ChannelSet.MaxCascadeEntries}"),
                "receiver.channels nodes.count radio.subcarriers irs.rows irs.columns"
            ),
            new(
                receiver.Channels.Distinct().Count() < receiver.Channels.Length,
                "receiver.channels lists a channel twice",
                "receiver.channels"
            ),
            new(
                isLab && receiver.AntennaCount > BenchSettings.MaxRadioAntennas,
                Invariant($"over radios, receiver.channels is limited to {BenchSettings.MaxRadioAntennas} antennas"),
                "receiver.channels"
            ),
            new(
                receiver is { Channel: not 0, Channels: not [] },
                "receiver.channels takes the place of receiver.channel; set only one of them",
                "receiver.channels"
            ),
            new(
                isSoapy && nodes.Count < nodes.Devices.Length,
                "nodes.count must be at least the number of nodes.devices",
                "nodes.count nodes.devices"
            ),
            new(
                nodes.Channels is not [] && nodes.Channels.Length != nodes.TransmitterCount,
                Invariant($"nodes.channels needs a number for each of the {nodes.TransmitterCount} transmit channels"),
                "nodes.channels"
            ),
            OneOrEach(nodes, nodes.GainOffsetsDb, "nodes.gain_offsets_db"),
            OneOrEach(nodes, nodes.LoOffsetsHz, "nodes.lo_offsets_hz"),
            OneOrEach(nodes, nodes.StreamArgs, "nodes.stream_args"),
            OneOrEach(nodes, nodes.Settings, "nodes.settings"),
            SameOnOneRadio(nodes, nodes.LoOffsetsHz, "nodes.lo_offsets_hz"),
            SameOnOneRadio(nodes, nodes.StreamArgs, "nodes.stream_args"),
            SameOnOneRadio(nodes, nodes.Settings, "nodes.settings"),
            WrittenAsPairs(nodes.StreamArgs, "nodes.stream_args"),
            WrittenAsPairs(nodes.Settings, "nodes.settings"),
            WrittenAsPairs([receiver.StreamArgs ?? ""], "receiver.stream_args"),
            WrittenAsPairs([receiver.Settings ?? ""], "receiver.settings"),
            new(nodes.DelaySamples.Length > nodes.Count, $"nodes.delay_samples lists more than {perNode}", "nodes.delay_samples"),
            new(
                nodes.DelaySamples.Any(delay => Math.Abs(delay) > radio.FftSize + radio.PrefixSamples),
                "nodes.delay_samples must each be within one symbol",
                "nodes.delay_samples"
            ),
            new(
                isSoapy && nodes.HighestGainDb > radio.MaxGainDb,
                $"nodes.gain_db{(nodes.GainOffsetsDb is [] ? "" : " with nodes.gain_offsets_db")} is above radio.max_gain_db",
                "nodes.gain_db nodes.gain_offsets_db radio.max_gain_db"
            ),
            new(
                irs.Enabled && isSoapy != (irs.Driver != IrsDriver.Simulated),
                "the radios and the board must both be real or both simulated (or set irs.enabled = false)",
                "irs.driver radio.driver"
            ),
            new(
                irs.Enabled && irs.Driver != IrsDriver.Simulated && irs.Ports is [],
                "a real board needs irs.ports",
                "irs.ports irs.driver"
            ),
            new(
                irs.Ports.Length % (irs.TilesAcross ?? 1) != 0,
                "irs.ports must fill whole rows of irs.tiles_across boards",
                "irs.tiles_across"
            ),
        ];
    }

    private static BenchRule OneOrEach<T>(NodeSettings nodes, T[] list, string key) =>
        new(
            list.Length > 1 && list.Length != nodes.TransmitterCount,
            Invariant($"{key} needs one entry for all, or one for each of the {nodes.TransmitterCount} transmit channels"),
            key
        );

    private static BenchRule SameOnOneRadio<T>(NodeSettings nodes, T[] list, string key) =>
        new(
            nodes.Devices.Zip(list).Distinct().CountBy(pair => pair.First).Any(radio => radio.Value > 1),
            $"{key} must be the same for all channels of one radio",
            key
        );

    private static BenchRule WrittenAsPairs(string[] texts, string key) =>
        new(
            texts.Where(text => text != "").SelectMany(text => text.Split(',')).Any(pair => pair.Trim().IndexOf('=') < 1),
            $"{key} is written key=value,key=value",
            key
        );
}
