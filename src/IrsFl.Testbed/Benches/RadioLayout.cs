using System.Globalization;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Benches;

/// <summary>Which radios the emulator serves: by its options for a simulated bench, and as listed for a real one.</summary>
internal sealed class RadioLayout(BenchSettings bench, EmulatorOptions options)
{
    private const string Receiver = "receiver";
    private const string AllRadios = "";

    // A B200 at its highest gain and full scale.
    private const double B200HighestDbm = 20;
    private const double B200HighestGainDb = 89.75;
    private readonly Dictionary<string, string> _imitations = ReadPairs(options.Imitates);
    private readonly Dictionary<string, string> _rateFactors = ReadPairs(options.WrongRates);

    private bool IsReal => bench.Radio.Driver == RadioDriver.Soapy;

    public RadioPlan[] Plan()
    {
        var groups = TransmitterGroups();
        var host = ReceiverHost(groups);
        List<RadioPlan> radios = [];
        foreach (var group in groups)
        {
            radios.Add(Create(SerialOf(group), bench.Nodes.Devices.ElementAtOrDefault(group[0]), group, receives: group == host));
        }

        if (host is null)
        {
            radios.Add(Create(Receiver, bench.Receiver.Device, [], receives: true));
        }

        string[] names = [.. radios.Select(radio => radio.Serial).Append(Receiver).Distinct()];
        if (_imitations.Keys.Where(name => name != AllRadios).Concat(_rateFactors.Keys).Except(names).FirstOrDefault() is { } stray)
        {
            throw new InvalidInputException($"there is no radio '{stray}'; the radios are {string.Join(", ", names)}.");
        }

        return [.. radios];
    }

    private static string SerialOf(int[] transmitters) => Invariant($"node{transmitters[0]}");

    // "RADIO=VALUE,..."; a value alone is for all radios.
    private static Dictionary<string, string> ReadPairs(string? text)
    {
        var values = new Dictionary<string, string>();
        foreach (var entry in (text ?? "").Split(',', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries))
        {
            var parts = entry.Split('=', 2, StringSplitOptions.TrimEntries);
            values[parts.Length == 2 ? parts[0] : AllRadios] = parts[^1];
        }

        return values;
    }

    private static string NameIn(string arguments)
    {
        string? Argument(string key) => SoapyDevice.Argument(arguments, key)?.ToLowerInvariant();
        return (DriverTraits.DriverIn(arguments), Argument("type"), Argument("product")) switch
        {
            ("uhd", _, "b200mini" or "b205mini") => "b200mini",
            ("uhd", "b200", _) or ("uhd", _, "b200" or "b210") => "b210",
            ("uhd", "usrp2", _) => "n210",
            ("uhd", "n3xx", _) => "n310",
            var (driver, _, _) => driver,
        };
    }

    private int[][] TransmitterGroups()
    {
        var transmitters = Enumerable.Range(0, bench.Nodes.TransmitterCount);
        if (!IsReal)
        {
            return [.. transmitters.Chunk(options.ChannelsPerRadio ?? 1)];
        }

        return options.ChannelsPerRadio is null
            ? [.. transmitters.GroupBy(transmitter => bench.Nodes.Devices[transmitter]).Select(group => group.ToArray())]
            : throw new InvalidInputException("--channels is for a simulated bench; this one lists its radios.");
    }

    // The transmitters whose radio also receives; null if the receiver has one of its own.
    private int[]? ReceiverHost(int[][] groups)
    {
        if (_imitations.TryGetValue(Receiver, out var choice))
        {
            return groups.FirstOrDefault(group => SerialOf(group) == choice);
        }

        return IsReal
            ? groups.FirstOrDefault(group => bench.Nodes.Devices[group[0]] == bench.Receiver.Device)
            : groups.FirstOrDefault(_ => groups.Length == 1 && options.ChannelsPerRadio > 1 && Choice(AllRadios) != "rtlsdr");
    }

    private string? Choice(string serial) => _imitations.GetValueOrDefault(serial);

    private RadioPlan Create(string serial, string? arguments, int[] transmitters, bool receives)
    {
        var imitation = Imitate(serial, arguments, transmitters.Length);
        var antennaCount = receives ? bench.Receiver.AntennaCount : 0;
        if (antennaCount > imitation.MostReceiveChannels)
        {
            throw new InvalidInputException(
                Invariant(
                    $"{serial} needs {antennaCount} receive channels, and {imitation.Name} has {imitation.MostReceiveChannels}."
                )
            );
        }

        var hasReference = bench.Radio.SharesReference && bench.Simulation is { OscillatorPpm: 0, DriftHzPerRootS: 0 };
        var b200GainDb = B200HighestGainDb - (B200HighestDbm - bench.Radio.BackoffDb - bench.Simulation.TxPowerDbm);
        // Only the B200's scale is known. On another real radio, the gain in the file is taken to give the simulated level.
        double NominalGainDb(int transmitter) =>
            imitation.IsB200Family ? b200GainDb : bench.Nodes.GainOffsetDb(transmitter) + (IsReal ? bench.Nodes.GainDb : 0);
        return new RadioPlan(serial, imitation, transmitters, antennaCount)
        {
            NominalGainsDb = [.. transmitters.Select(NominalGainDb)],
            NominalReceiveGainDb = IsReal ? bench.Receiver.GainDb : 0,
            // A receiver that runs fast hears what it would hear if every transmitter ran slow.
            RateFactor = RateFactor(serial) / RateFactor(Receiver),
            HasReferenceCable = hasReference,
            HasPpsCable = hasReference && bench.Radio.TimeSource is not ("none" or "internal"),
        };
    }

    private Imitation Imitate(string serial, string? arguments, int channelCount)
    {
        // An RTL-SDR cannot send, so naming it for all radios leaves the transmitters to Plutos.
        var forAll = Choice(AllRadios) == "rtlsdr" && channelCount > 0 ? "plutosdr" : Choice(AllRadios);
        var byBench = IsReal ? NameIn(arguments!) : bench.Simulation.Timestamps ? "uhd" : "plutosdr";
        var name = Choice(serial) ?? forAll ?? byBench;
        var imitation =
            Imitation.Find(name)
            ?? throw new InvalidInputException(
                $"the emulator cannot imitate '{name}'; --imitate takes {Imitation.Names}."
            );
        return channelCount <= imitation.MostChannels
            ? imitation
            : throw new InvalidInputException(
                Invariant($"{serial} needs {channelCount} transmit channels, and {imitation.Name} has {imitation.MostChannels}.")
            );
    }

    private double RateFactor(string serial) =>
        double.TryParse(_rateFactors.GetValueOrDefault(serial, "1"), NumberStyles.Float, CultureInfo.InvariantCulture, out var factor)
        && factor is >= 0.25 and <= 4
            ? factor
            : throw new InvalidInputException($"--wrong-rate {serial}={_rateFactors[serial]}: the factor must be from 0.25 to 4.");
}
