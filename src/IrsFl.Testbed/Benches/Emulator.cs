using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Benches;

/// <summary>What the emulator's devices are. With as many channels as nodes, the receiver is on that one radio too.</summary>
internal sealed record EmulatorOptions(
    IrsDriver Protocol = IrsDriver.OpenSourceRis,
    string Firmware = "1.1",
    string Imitates = "uhd",
    int ChannelsPerRadio = 1
);

/// <summary>A simulated bench as real endpoints on this computer: a serial port and SoapySDR radios that share one air.</summary>
internal sealed class Emulator : IDisposable
{
    public const string Heading = "# This bench connects to a running 'irsfl emulate'.";
    private const double LeadTimeS = 0.02;
    private readonly DirectoryInfo _folder;
    private readonly BoardEndpoint _board;
    private readonly RadioServer _radios;

    public Emulator(Bench bench, EmulatorOptions options, FaultPlan faults)
    {
        Check(bench, options);
        var settings = bench.With().Settings;
        ModuleFolder = Path.GetDirectoryName(EmulatorModule.Path)!;
        var air = new LiveAir(new SimulatedAir(bench.Settings, bench.Profile), bench.Settings.Radio);
        void Latch(byte[] states)
        {
            Thread.Sleep(TimeSpan.FromSeconds(settings.Simulation.SwitchingTimeS));
            air.SetPattern(states);
        }

        // Only this user may enter the folder, and so reach the endpoints.
        _folder = Directory.CreateTempSubdirectory("irsfl-");
        SocketPath = Path.Combine(_folder.FullName, "radios");
        _board = new BoardEndpoint(
            Path.Combine(_folder.FullName, "irs"),
            options.Protocol == IrsDriver.Link
                ? new LinkFirmware(
                    settings.Irs.Rows,
                    settings.Irs.Columns,
                    PatternCodec.BitsFor(bench.Profile.States.Count),
                    Latch
                )
                : new OpenSourceRisFirmware(options.Firmware, Latch),
            faults
        );
        int[][] groups = [.. Enumerable.Range(0, bench.NodeCount).Chunk(options.ChannelsPerRadio)];
        var isOneRadio = options.ChannelsPerRadio > 1 && groups.Length == 1;
        EmulatedRadio[] radios =
        [
            .. groups.Select(nodes => new EmulatedRadio(
                Invariant($"node{nodes[0]}"),
                options.Imitates,
                nodes,
                isOneRadio,
                air,
                faults
            )),
            .. isOneRadio ? [] : new[] { new EmulatedRadio("receiver", options.Imitates, [], receives: true, air, faults) },
        ];
        _radios = new RadioServer(SocketPath, radios);

        string Arguments(EmulatedRadio radio) => $"driver={EmulatorModule.DriverName},socket={SocketPath},serial={radio.Serial}";
        (settings.Radio.Driver, settings.Radio.AllowTransmit, settings.Radio.MaxGainDb) = (
            RadioDriver.Soapy,
            true,
            settings.Nodes.GainDb
        );
        settings.Radio.LeadTimeS ??= LeadTimeS;
        settings.Nodes.Devices = [.. groups.Zip(radios).SelectMany(pair => pair.First.Select(_ => Arguments(pair.Second)))];
        (settings.Receiver.Device, settings.Irs.Driver, settings.Irs.Ports) = (
            Arguments(radios[^1]),
            options.Protocol,
            [_board.Port]
        );
        BenchToml =
            $"{Heading} Other SoapySDR programs find its radios with:\n"
            + $"#   export SOAPY_SDR_PLUGIN_PATH='{ModuleFolder}' IRSFL_EMULATOR='{SocketPath}'\n{BenchWriter.Brief(settings)}";
    }

    /// <summary>The bench file that connects to these endpoints.</summary>
    public string BenchToml { get; }

    public string SocketPath { get; }

    /// <summary>The SOAPY_SDR_PLUGIN_PATH with which other programs find the radios.</summary>
    public string ModuleFolder { get; }

    public void Dispose()
    {
        _radios.Dispose();
        _board.Dispose();
        _folder.Delete(recursive: true);
    }

    private static void Check(Bench bench, EmulatorOptions options)
    {
        var settings = bench.Settings;
        var problem =
            !OperatingSystem.IsLinux() ? "the emulator runs on Linux only"
            : settings.Base == BenchBase.Paper || !bench.IsSimulated ? "only a simulated lab bench can be emulated"
            : options.ChannelsPerRadio is < 1 or > 64 ? "--channels must be 1 to 64"
            : settings.Simulation.FaultRound != 1 ? "the emulator knows no rounds, so simulation.fault_round must be 1"
            : options.Protocol == IrsDriver.OpenSourceRis
            && (settings.Irs.Rows, settings.Irs.Columns, bench.Profile.States.Count) != (16, 16, 2)
                ? "an OpenSourceRIS board has 16 x 16 elements of two states; use --protocol link for any other"
            : !System.Numerics.BitOperations.IsPow2(bench.Profile.States.Count)
                ? "a link board's number of states is a power of two"
            : null;
        if (problem is not null)
        {
            throw new InvalidInputException($"{bench.Name}: {problem}.");
        }
    }
}
