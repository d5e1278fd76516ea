using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>
/// What the device arguments alone show to be impossible, said before any radio is opened. Until it is disposed it also keeps
/// other benches of this process from a second Pluto.
/// </summary>
internal sealed class KnownLimits : IDisposable
{
    private static readonly string[] SecondBoardKeys = ["addr1", "serial1", "resource1", "name1"];
    private static readonly List<string> PlutosInUse = [];
    private readonly string[] _plutos;

    public KnownLimits(string receiver, string[] transmitters)
    {
        string[] all = [.. transmitters.Prepend(receiver).Distinct()];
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
