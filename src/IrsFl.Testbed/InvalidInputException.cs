namespace IrsFl.Testbed;

/// <summary>A file, setting or argument cannot be used. The message names the place and the cause, and is fit to show.</summary>
/// <param name="message">The place and the cause.</param>
/// <param name="innerException">The failure behind it, if any.</param>
public sealed class InvalidInputException(string message, Exception? innerException = null) : Exception(message, innerException)
{
    internal static void At(string place, Action work) => At(place, () =>
        {
            work();
            return true;
        });

    /// <summary>Does work that does not know where its input came from, and names that place in its errors.</summary>
    internal static T At<T>(string place, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (InvalidInputException cause)
        {
            throw new InvalidInputException($"{place}: {cause.Message}", cause);
        }
    }
}
