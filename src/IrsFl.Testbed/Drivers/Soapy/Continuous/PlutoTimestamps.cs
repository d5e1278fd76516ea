using System.Globalization;
using IrsFl.Testbed.Devices;

namespace IrsFl.Testbed.Drivers.Soapy.Continuous;

/// <summary>Recognises pgreenland's firmware and module for the Pluto, which put a timestamp before each buffer.</summary>
internal static class PlutoTimestamps
{
    public const string Key = "timestamp_every";

    /// <summary>What the device arguments ask for; null if they ask for no timestamps.</summary>
    public static int? AskedIn(string arguments) =>
        int.TryParse(SoapyDevice.Argument(arguments, Key), CultureInfo.InvariantCulture, out var samples) && samples > 0
            ? samples
            : null;

    /// <summary>Null for any other radio.</summary>
    public static int? SamplesPerStamp(SoapyDevice device)
    {
        var samples = device.Driver == "plutosdr" ? AskedIn(device.Arguments) : null;
        return samples is null || device.HasTime("")
            ? samples
            : throw device.Fault(
                DeviceFault.Unsupported,
                $"its SoapySDR module ignores {Key}. Install pgreenland's SoapyPlutoSDR and firmware, or leave {Key} out"
            );
    }

    /// <summary>It pads a burst to whole buffers, and reports nothing.</summary>
    public static DriverTraits Adapt(DriverTraits stock, int samplesPerStamp) =>
        stock with
        {
            IgnoresTimestamps = false,
            NeedsTimeOnEveryWrite = true,
            ClockNeedsReceiving = true,
            TransmitBufferSamples = samplesPerStamp,
            BurstGapSamples = samplesPerStamp,
        };

    /// <summary>The module takes the key for one stream too, and would then stamp buffers that we take to be untimed.</summary>
    public static void CheckStreamArguments(SoapyDevice device, StreamSetup setup)
    {
        if (device.Driver == "plutosdr" && DriverTraits.Argument(setup.StreamArguments, Key) is not null)
        {
            throw device.Fault(DeviceFault.Unsupported, $"{Key} must hold for both directions. Move it to the device's arguments");
        }
    }
}
