using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// What a radio is known not to do, said before it is opened if the device arguments alone show it. Until it is disposed it
/// also keeps other benches of this process from a second Pluto.
/// </summary>
internal sealed class KnownLimits : IDisposable
{
    // Where LimeSuite changes from a LimeSDR Mini's BAND2 to its BAND1.
    private const double LimeMiniHighBandHz = 2e9;
    private static readonly string[] SecondBoardKeys = ["addr1", "serial1", "resource1", "name1"];
    private static readonly List<string> PlutosInUse = [];
    private readonly string[] _plutos;

    public KnownLimits(string? receiver, string[] transmitters)
    {
        string[] all = [.. transmitters.Prepend(receiver).OfType<string>().Distinct()];
        foreach (var arguments in all)
        {
            Check(arguments, transmits: transmitters.Contains(arguments), receives: arguments == receiver);
        }

        _plutos = [.. all.Where(arguments => DriverOf(arguments) == "plutosdr")];
        lock (PlutosInUse)
        {
            RefuseSecondPluto([.. PlutosInUse.Concat(_plutos).Distinct()]);
            PlutosInUse.AddRange(_plutos);
        }
    }

    public static DeviceFaultException HalfDuplex(string name) =>
        Refusal(name, "it is half duplex, so it cannot send and receive the same burst. Use a second radio as receiver.device");

    /// <summary>What shows only once the radio has said what it is. Its driver would take all of this without a word.</summary>
    public static void CheckOpened(SoapyDevice device, StreamSetup setup, double carrierHz)
    {
        CheckProduct(device);
        if (setup.Direction != SoapyCodes.Transmit)
        {
            return;
        }

        if (
            setup.Channels.Length > 1
            && (device.Traits.TwoChannelFault ?? OldBladeRfFault(device, "gives two transmit channels the wrong times"))
                is { } cause
        )
        {
            throw Refusal(device.Name, $"{cause}. List the radio only once in nodes.devices");
        }

        var (fitting, other) = carrierHz < LimeMiniHighBandHz ? ("BAND2", "BAND1") : ("BAND1", "BAND2");
        if (setup.Antenna == other && device.Description.Model.StartsWith("LimeSDR-Mini", StringComparison.Ordinal))
        {
            var mismatch = Invariant($"on a LimeSDR Mini, {other} is not the output for {carrierHz / 1e6:F0} MHz");
            throw Refusal(device.Name, $"{mismatch}. Set nodes.antenna = \"{fitting}\"");
        }
    }

    /// <summary>For a radio that is to receive on more than one channel, and sends on so many.</summary>
    public static void CheckSeveralAntennas(SoapyDevice device, int transmitChannels)
    {
        var cause =
            !device.IsTimed || device.TimestampEvery is not null
                ? "several antennas need a driver that can start a stream at a timestamp"
            : device.Traits.IsB200Family && transmitChannels == 1
                ? "it cannot receive on two channels while it sends on one. List it twice in nodes.devices, or not at all"
            : OldBladeRfFault(device, "misplaces and may swap the first samples of two receive channels");
        if (cause is not null)
        {
            throw Refusal(device.Name, $"{cause}. It works with a single one of receiver.channels");
        }
    }

    public void Dispose()
    {
        lock (PlutosInUse)
        {
            Array.ForEach(_plutos, pluto => PlutosInUse.Remove(pluto));
        }
    }

    private static string DriverOf(string arguments) => DriverTraits.DriverIn(arguments).ToLowerInvariant();

    private static void Check(string arguments, bool transmits, bool receives)
    {
        var driver = DriverOf(arguments);
        if (driver == "rtlsdr" && transmits)
        {
            throw Refusal(arguments, "an RTL-SDR only receives, so it cannot be one of nodes.devices");
        }

        if (driver == "hackrf" && transmits && receives)
        {
            throw HalfDuplex(arguments);
        }

        // SoapyUHD sets, and reads back, the sources of board 0 alone.
        if (DriverTraits.Pairs(arguments).Any(pair => SecondBoardKeys.Contains(pair.Key.Replace("remote:", ""))))
        {
            throw Refusal(
                arguments,
                "of several boards in one device, only the first would get the reference and the PPS. "
                    + "List each board as a device of its own, such as 'driver=uhd,addr=192.168.10.2'"
            );
        }
    }

    private static void CheckProduct(SoapyDevice device)
    {
        var arguments = device.Arguments;
        var product = SoapyDevice.Argument(arguments, "product");
        var namesB200 = product is not null && DriverTraits.Of(device.Description.Driver, product).IsB200Family;
        if (namesB200 && !device.Description.Model.Equals(product, StringComparison.OrdinalIgnoreCase))
        {
            var cause = $"UHD ignores product={product}, and opened the {device.Name}";
            throw Refusal(arguments, $"{cause}. Write type=b200 in its place, and serial= if there are several");
        }
    }

    // Release 2023.02 has the faults too, but shares its version 2.5.0 with 2024.05. A library on another host cannot be seen.
    private static string? OldBladeRfFault(SoapyDevice device, string fault) =>
        device.Description.Driver == "bladerf"
        && !device.IsRemote
        && BladeRfLibrary.ReadVersion() is { Major: 2, Minor: < 5 } version
            ? $"libbladeRF {fault} before its release 2024.05, and this is the older {version}"
            : null;

    // The module keeps one connection for the whole process, so a second Pluto would be the first again.
    private static void RefuseSecondPluto(string[] plutos)
    {
        foreach (var inOneProcess in plutos.GroupBy(arguments => DriverTraits.Argument(arguments, "remote")))
        {
            if (inOneProcess.ToArray() is [var first, var second, ..])
            {
                throw Refusal(
                    second,
                    $"one process can open only one Pluto, and '{first}' is another. Give each further Pluto a SoapySDRServer of its "
                        + "own (SoapyRemote: 'driver=remote,remote=tcp://HOST:PORT,remote:driver=plutosdr'). If both are the same "
                        + "radio, write its arguments the same way"
                );
            }
        }
    }

    private static DeviceFaultException Refusal(string name, string cause) => new(DeviceFault.Unsupported, $"{name}: {cause}.");
}
