using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>Which of a bench file's devices this process drives.</summary>
internal enum BenchUse
{
    Whole,

    /// <summary>All, or a real board without any radios.</summary>
    MayBeBoardAlone,

    /// <summary>The receiver and the board. Each node has a radio of its own, on another computer.</summary>
    Server,

    /// <summary>One transmitter.</summary>
    Node,
}

internal static class BenchUses
{
    /// <summary>So one file can describe a whole lab, and serve on all of its computers.</summary>
    public static void DropOthersDevices(BenchSettings bench, BenchUse use)
    {
        if (use == BenchUse.Server)
        {
            bench.Nodes.Transmitters = null;
            KeepDevices(bench.Nodes, ..0);
        }
        else if (use == BenchUse.Node)
        {
            (bench.Receiver.Device, bench.Irs.Enabled) = (null, false);
        }
    }

    /// <summary>Cuts the lists that have an entry for each device down to these places.</summary>
    public static void KeepDevices(NodeSettings nodes, Range places)
    {
        T[] Kept<T>(T[] list) => list.Length == nodes.Devices.Length ? list[places] : list;
        (nodes.Channels, nodes.GainOffsetsDb, nodes.LoOffsetsHz) = (
            Kept(nodes.Channels),
            Kept(nodes.GainOffsetsDb),
            Kept(nodes.LoOffsetsHz)
        );
        (nodes.StreamArgs, nodes.Settings, nodes.Devices) = (Kept(nodes.StreamArgs), Kept(nodes.Settings), Kept(nodes.Devices));
    }

    public static BenchRule[] RulesOf(BenchSettings bench, BenchUse use)
    {
        var isReal = bench.Radio.Driver == RadioDriver.Soapy;
        var (lacksTransmitter, lacksReceiver) = (isReal && bench.Nodes.Devices is [], isReal && bench.Receiver.Device is null);
        return use switch
        {
            BenchUse.Server =>
            [
                new(lacksReceiver, "a server with real radios needs receiver.device", "radio.driver"),
                new(
                    bench.Base == BenchBase.Paper || bench.Aggregation.Scheme == Scheme.Ideal,
                    "nodes on other computers send over radios, and the paper bench and the ideal scheme use none",
                    "aggregation.scheme base"
                ),
            ],
            BenchUse.Node =>
            [
                new(lacksTransmitter, "a node with a real radio needs nodes.devices", "radio.driver"),
                new(bench.Base == BenchBase.Paper, "a node needs a radio, and the paper bench has none", "base"),
            ],
            _ => [new(lacksTransmitter || lacksReceiver, "real radios need nodes.devices and receiver.device", "radio.driver")],
        };
    }
}
