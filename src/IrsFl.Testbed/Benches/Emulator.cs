using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Drivers.Soapy.Continuous;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using IrsFl.Testbed.Simulation;

namespace IrsFl.Testbed.Benches;

/// <summary>What the emulator's devices are. What is left out follows from the bench.</summary>
/// <param name="Protocol">The board's.</param>
/// <param name="Firmware">An OpenSourceRIS board's.</param>
/// <param name="Imitates">"KIND,RADIO=KIND,...", for all radios and for single ones. "receiver=node0" shares that radio.</param>
/// <param name="ChannelsPerRadio">If one radio so holds several channels and all, it also receives.</param>
/// <param name="WrongRates">"RADIO=FACTOR,...": the sample rate at which a radio runs, over the one that it reads back.</param>
internal sealed record EmulatorOptions(
    IrsDriver? Protocol = null,
    string Firmware = "1.1",
    string? Imitates = null,
    int? ChannelsPerRadio = null,
    string? WrongRates = null
);

/// <summary>
/// A simulated bench as real endpoints on this computer: a serial port and SoapySDR radios that share one air. Given a real
/// bench, it serves imitations of that bench's devices in the simulated room.
/// </summary>
internal sealed class Emulator : IDisposable
{
    public const string Heading = "# This bench connects to a running 'irsfl emulate'.";
    private readonly DirectoryInfo _folder;
    private readonly BoardEndpoint _board;
    private readonly RadioServer _server;

    public Emulator(Bench bench, EmulatorOptions options, FaultPlan faults)
    {
        var protocol = options.Protocol ?? (bench.Settings.Irs.Driver == IrsDriver.Link ? IrsDriver.Link : IrsDriver.OpenSourceRis);
        Check(bench, options, protocol);
        var plans = InvalidInputException.At(bench.Name, () => new RadioLayout(bench.Settings, options).Plan());
        plans = Array.ConvertAll(plans, plan => WithFirmware(plan, bench.Settings));
        ModuleFolder = Path.GetDirectoryName(EmulatorModule.Path)!;
        var air = new LiveAir(BenchAir.Create(bench, transmitter => CrystalOf(plans, transmitter)), bench.Settings.Radio);
        Radios = [.. plans.Select(plan => new EmulatedRadio(plan, air, faults, bench.Settings))];

        // Only this user may enter the folder, and so reach the endpoints.
        _folder = Directory.CreateTempSubdirectory("irsfl-");
        SocketPath = Path.Combine(_folder.FullName, "radios");
        _board = new BoardEndpoint(Path.Combine(_folder.FullName, "irs"), CreateFirmware(bench, protocol, options, air), faults);
        _server = new RadioServer(SocketPath, Radios);
        BenchToml =
            $"{Heading} Other SoapySDR programs find its radios with:\n"
            + $"#   export SOAPY_SDR_PLUGIN_PATH='{ModuleFolder}' IRSFL_EMULATOR='{SocketPath}'\n{Describe(bench, protocol, plans)}";
    }

    /// <summary>The bench file that connects to these endpoints.</summary>
    public string BenchToml { get; }

    public string SocketPath { get; }

    /// <summary>The SOAPY_SDR_PLUGIN_PATH with which other programs find the radios.</summary>
    public string ModuleFolder { get; }

    public IReadOnlyList<EmulatedRadio> Radios { get; }

    public void Dispose()
    {
        _server.Dispose();
        _board.Dispose();
        _folder.Delete(recursive: true);
    }

    // A real bench's Pluto has the timestamping firmware if its arguments ask for timestamps.
    private static RadioPlan WithFirmware(RadioPlan plan, BenchSettings settings)
    {
        var arguments = plan.Receives ? settings.Receiver.Device : settings.Nodes.Devices.ElementAtOrDefault(plan.Transmitters[0]);
        return plan.Imitation.Driver == "plutosdr" && PlutoTimestamps.AskedIn(arguments ?? "") is { } samples
            ? plan with { Imitation = plan.Imitation.WithTimestamps(samples) }
            : plan;
    }

    private static int CrystalOf(RadioPlan[] plans, int transmitter)
    {
        var radio = plans.Single(plan => plan.Transmitters.Contains(transmitter));
        return radio.Receives ? FrontEnd.ReceiverIndex : radio.Transmitters[0];
    }

    private static IBoardFirmware CreateFirmware(Bench bench, IrsDriver protocol, EmulatorOptions options, LiveAir air)
    {
        void Latch(byte[] states)
        {
            Thread.Sleep(TimeSpan.FromSeconds(bench.Settings.Simulation.SwitchingTimeS));
            air.SetPattern(states);
        }

        var irs = bench.Settings.Irs;
        return protocol == IrsDriver.Link
            ? new LinkFirmware(irs.Rows, irs.Columns, PatternCodec.BitsFor(bench.Profile.States.Count), Latch, new LinkScanner(air))
            : new OpenSourceRisFirmware(options.Firmware, Latch);
    }

    private static void Check(Bench bench, EmulatorOptions options, IrsDriver protocol)
    {
        var settings = bench.Settings;
        var irs = settings.Irs;
        var problem = settings switch
        {
            _ when !OperatingSystem.IsLinux() => "the emulator runs on Linux only",
            { Base: BenchBase.Paper } => "the paper bench has no devices to emulate",
            _ when options.ChannelsPerRadio is < 1 or > 64 => "--channels must be 1 to 64",
            { Simulation.FaultRound: not 1 } => "the emulator knows no rounds, so simulation.fault_round must be 1",
            _ when protocol == IrsDriver.OpenSourceRis && (irs.Rows, irs.Columns, bench.Profile.States.Count) != (16, 16, 2) =>
                "an OpenSourceRIS board has 16 x 16 elements of two states; use --protocol link for any other",
            _ when !System.Numerics.BitOperations.IsPow2(bench.Profile.States.Count) =>
                "a link board's number of states is a power of two",
            _ => null,
        };
        if (problem is not null)
        {
            throw new InvalidInputException($"{bench.Name}: {problem}.");
        }

        if (!bench.IsSimulated)
        {
            // What the real radios would be refused for, their imitations must not get away with.
            new KnownLimits(settings.Receiver.Device!, settings.Nodes.Devices).Dispose();
        }
    }

    // A simulated bench does not say what its radios can do, so its file asks for no more than the imitations have.
    private static void FitToRadios(BenchSettings settings, RadioPlan[] plans)
    {
        if (plans.Any(plan => !plan.HasReferenceCable || plan.Imitation.ExternalClock is null))
        {
            settings.Radio.ClockSource = "internal";
        }

        var canUsePps = plans.All(plan => plan is { HasPpsCable: true, Imitation: { HasPps: true, Name: not "b200mini" } });
        if (!canUsePps && plans.Length > 1)
        {
            settings.Radio.TimeSource = "none";
        }

        // Radios without timestamps stream only where the bench says so.
        var hasUntimed = plans.Any(plan => plan.Imitation is { IsTimed: false, TimestampEvery: null });
        if (settings.Aggregation.Access == Access.Together && hasUntimed && settings.Radio.Continuous != true)
        {
            settings.Aggregation.Access = Access.Best;
        }

        double[] nominalGainsDb = [.. plans.SelectMany(plan => plan.NominalGainsDb)];
        settings.Nodes.GainOffsetsDb = nominalGainsDb.Any(gainDb => gainDb != 0) ? nominalGainsDb : [];
    }

    private string Describe(Bench bench, IrsDriver protocol, RadioPlan[] plans)
    {
        var settings = bench.With().Settings;
        if (bench.IsSimulated)
        {
            FitToRadios(settings, plans);
        }
        else
        {
            // These were measured on the real radios.
            settings.Radio.TimingOffsetSamples = 0;
            settings.Nodes.DelaySamples = [];
        }

        string Arguments(RadioPlan radio) =>
            $"driver={EmulatorModule.DriverName},socket={SocketPath},serial={radio.Serial}"
            + (radio.Imitation.TimestampEvery is { } samples ? Invariant($",{PlutoTimestamps.Key}={samples}") : "");
        settings.Radio.Driver = RadioDriver.Soapy;
        settings.Radio.AllowTransmit = true;
        settings.Radio.MaxGainDb ??= settings.Nodes.HighestGainDb;
        settings.Nodes.Devices = [.. plans.SelectMany(plan => plan.Transmitters.Select(_ => Arguments(plan)))];
        settings.Nodes.Channels = [];
        settings.Receiver.Device = Arguments(plans.Single(plan => plan.Receives));
        settings.Receiver.Channel = 0;
        settings.Receiver.Channels = [.. settings.Receiver.Channels.Select((_, antenna) => antenna)];
        // The emulator has them under the numbers of the bench that it was given.
        settings.Simulation.DeadAntennas = [];
        settings.Irs.Driver = protocol;
        settings.Irs.Ports = [_board.Port];
        settings.Irs.TilesAcross = null;

        // Left out as the default, the count would follow the list of devices.
        var toml = BenchWriter.Brief(settings);
        var isDefaultCount = settings.Nodes.Count == BenchSettings.For(settings.Base).Nodes.Count;
        return isDefaultCount ? toml.Replace("\n[nodes]\n", Invariant($"\n[nodes]\ncount = {settings.Nodes.Count}\n")) : toml;
    }
}
